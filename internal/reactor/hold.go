package reactor

import "time"

const (
	longestHold = 2 * time.Millisecond
	// Output of this size is worth a system call of its own.
	largestHeld = 32 << 10
)

// Hold keeps small output back while more is about to join it, since a write
// costs as much as dozens of forwarded requests. It goes out once the hold is
// lifted, or within longestHold.
func (c *Conn) Hold(on bool) {
	if c.holding = on; !on && c.held {
		c.held = false
		c.loop.unsent.add(c)
	}
}

// keptBack reports whether a flush is to wait.
func (c *Conn) keptBack() bool {
	if !c.holding || c.Buffered() >= largestHeld {
		return false
	}
	l := c.loop
	if c.held = true; !c.listed {
		c.listed = true
		l.held.add(c)
	}
	if !l.holdTimer.Running() {
		l.holdTimer.Reset(longestHold)
	}
	return true
}

func (l *Loop) liftHolds() {
	conns := l.held.take()
	for _, c := range conns {
		if c.listed = false; c.held {
			c.Hold(false)
		}
	}
	clear(conns)
}
