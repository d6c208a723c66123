package core

import (
	"cmp"

	"github.com/slotway/slotway/internal/intrusive"
	"github.com/slotway/slotway/internal/reactor"
)

// deadlines lists every call in order of expiry, under one timer. Calls come in
// runs of that order, so a place is sought from the last one added.
type deadlines struct {
	calls intrusive.List[*call]
	added *call
	timer *reactor.Timer
}

func (r *Router) addDeadline(c *call) {
	d := &r.deadlines
	before := cmp.Or(d.added, d.calls.First())
	for before != nil && before.byDeadline.Next() != nil && before.byDeadline.Next().deadline <= c.deadline {
		before = before.byDeadline.Next()
	}
	for before != nil && before.deadline > c.deadline {
		before = before.byDeadline.Prev()
	}
	if d.added = c; before != nil {
		d.calls.InsertAfter(&before.byDeadline, c, &c.byDeadline)
		return
	}
	d.calls.InsertAfter(nil, c, &c.byDeadline)
	// The timer may be set for a call that has finished; it then finds nothing due.
	if !d.timer.DueBy(c.deadline) {
		d.timer.Reset(c.deadline - r.Loop.Now())
	}
}

func (d *deadlines) remove(c *call) {
	if d.added == c {
		d.added = c.byDeadline.Prev()
	}
	d.calls.Remove(&c.byDeadline)
}

func (r *Router) expireCalls() {
	d := &r.deadlines
	for c := d.calls.First(); c != nil; c = d.calls.First() {
		if left := c.deadline - r.Loop.Now(); left > 0 {
			d.timer.Reset(left)
			return
		}
		d.expire(c)
	}
}

// expire answers the call that is due first, or after a panic at least takes it off the list.
func (d *deadlines) expire(c *call) {
	returned := false
	defer c.queue.pipeline.contain()
	defer func() {
		if !returned && d.calls.First() == c {
			d.remove(c)
		}
	}()
	c.expire()
	returned = true
}
