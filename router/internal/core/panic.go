package core

// OnPanic has drop called, to close the client, if work on its behalf panics.
func (p *Pipeline) OnPanic(drop func()) { p.drop = drop }

// contain is deferred wherever a link or a timer calls into one client's work,
// so that a panic there does not take the link, which others share.
func (p *Pipeline) contain() {
	if p.Router.Loop.Panicked(recover()) && p.drop != nil {
		p.drop()
	}
}

// Contained wraps a function for one of the client's timers.
func (p *Pipeline) Contained(f func()) func() {
	return func() {
		defer p.contain()
		f()
	}
}
