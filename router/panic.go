package router

// OnPanic has drop called, to close the client, if work on its behalf panics.
func (p *Pipeline) OnPanic(drop func()) { p.drop = drop }

// contain is deferred wherever a link or a timer calls into one client's work,
// so that a panic there does not take the link, which others share.
func (p *Pipeline) contain() {
	if p.router.loop.Panicked(recover()) && p.drop != nil {
		p.drop()
	}
}

// contained wraps a function for one of the client's timers.
func (p *Pipeline) contained(f func()) func() {
	return func() {
		defer p.contain()
		f()
	}
}

// retryHeld is sendHeld for the lane's timer.
func (l *lane) retryHeld() {
	defer l.pipeline.contain()
	l.sendHeld()
}

// expireFirst answers the call that is due first, or at least takes it off the list.
func (d *deadlines) expireFirst() {
	c, returned := d.first, false
	defer c.lane.pipeline.contain()
	defer func() {
		if !returned && d.first == c {
			d.remove(c)
		}
	}()
	c.expire()
	returned = true
}
