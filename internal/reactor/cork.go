package reactor

import "time"

const (
	longestCork = 2 * time.Millisecond
	// Output of this size is worth a system call of its own.
	largestCorked = 32 << 10
)

// Cork keeps small output back while more is about to join it, since a write
// costs as much as dozens of forwarded requests. It goes out once the connection
// is uncorked, or within longestCork.
func (c *Conn) Cork(on bool) {
	if c.corked = on; !on && c.flushDue {
		c.flushDue = false
		c.loop.unsent.add(c)
	}
}

// waitsForUncork reports whether a flush is to wait.
func (c *Conn) waitsForUncork() bool {
	if !c.corked || c.Buffered() >= largestCorked {
		return false
	}
	l := c.loop
	if c.flushDue = true; !c.listed {
		c.listed = true
		l.corked.add(c)
	}
	if !l.corkTimer.Running() {
		l.corkTimer.Reset(longestCork)
	}
	return true
}

func (l *Loop) uncorkAll() {
	conns := l.corked.take()
	for _, c := range conns {
		if c.listed = false; c.flushDue {
			c.Cork(false)
		}
	}
	clear(conns)
}
