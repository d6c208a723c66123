package reactor

// Panicked takes what recover returned, and reports whether there was a panic,
// having told the loop's owner of it.
func (l *Loop) Panicked(cause any) bool {
	if cause != nil {
		l.onPanic(panicError(cause))
	}
	return cause != nil
}

// survive runs f, which the loop outlives if it panics. Code that knows whose
// work it does should recover sooner, and close that connection.
func (l *Loop) survive(f func()) {
	defer func() { l.Panicked(recover()) }()
	f()
}

// closeOnPanic is deferred around calls of the handler.
func (c *Conn) closeOnPanic() {
	if c.loop.Panicked(recover()) {
		c.Close()
		c.loop.survive(func() { c.handler.Ended(ErrPanic) })
	}
}

func (c *Conn) drained() {
	defer c.closeOnPanic()
	c.handler.Drained()
}
