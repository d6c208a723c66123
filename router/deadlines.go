package router

import (
	"cmp"

	"github.com/slotway/slotway/internal/reactor"
)

// deadlines lists every call in order of expiry, under one timer. Calls come in
// runs of that order, so a place is sought from the last one added.
type deadlines struct {
	first, added *call
	timer        *reactor.Timer
}

func (r *Router) addDeadline(c *call) {
	d := &r.deadlines
	before := cmp.Or(d.added, d.first)
	for before != nil && before.later != nil && before.later.deadline <= c.deadline {
		before = before.later
	}
	for before != nil && before.deadline > c.deadline {
		before = before.earlier
	}
	d.added = c
	c.earlier = before
	if before != nil {
		c.later, before.later = before.later, c
	} else {
		c.later, d.first = d.first, c
	}
	if c.later != nil {
		c.later.earlier = c
	}
	// The timer may be set for a call that has finished; it then finds nothing due.
	if before == nil && !d.timer.DueBy(c.deadline) {
		d.timer.Reset(c.deadline - r.loop.Now())
	}
}

func (d *deadlines) remove(c *call) {
	if c.earlier != nil {
		c.earlier.later = c.later
	} else {
		d.first = c.later
	}
	if c.later != nil {
		c.later.earlier = c.earlier
	}
	if d.added == c {
		d.added = c.earlier
	}
}

func (r *Router) expireCalls() {
	d := &r.deadlines
	for d.first != nil && d.first.deadline <= r.loop.Now() {
		d.expireFirst()
	}
	if d.first != nil {
		d.timer.Reset(d.first.deadline - r.loop.Now())
	}
}
