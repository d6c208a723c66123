package reactor

import (
	"runtime"
	"slices"
	"time"
)

// Loops read their sockets independently, so one can handle a request before
// another has read an earlier one. These put them in order where that matters.

// Lagging returns the loops that may not have handled all the input that came
// before this connection's. It wakes none. All must be native, or none.
func (c *Conn) Lagging(loops []*Loop) (lagging []*Loop) {
	if _, byGoroutine := c.transport.(*stream); byGoroutine {
		return loops // readers run in any order
	}
	l := c.loop
	if len(loops) == 1 {
		return nil
	}
	// In this order: input leaves a socket only while its loop is running.
	readable := l.poller.readable(loops)
	for i, other := range loops {
		if other != l && (readable(i) || other.hasPosts.Load() || other.state.Load() == running) {
			lagging = append(lagging, other)
		}
	}
	return lagging
}

// AwaitInput waits until each loop has handled the input that has reached it by now.
// For input that goroutines read it can only give way to those that are ready.
func (t *Task) AwaitInput(loops []*Loop, deadline time.Duration) {
	if slices.Contains(loops, t.loop) {
		t.Offload(runtime.Gosched)
	}
	behind := 0
	caughtUp := func() { behind--; t.Wake() }
	for _, other := range loops {
		// The first post may run in a turn that has already polled; the second cannot.
		if other.Post(func() { other.Post(func() { t.loop.Post(caughtUp) }) }) {
			behind++
		}
	}
	t.WaitUntil(deadline, func() bool { return behind == 0 })
}
