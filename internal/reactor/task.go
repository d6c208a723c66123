package reactor

import (
	"fmt"
	"iter"
	"runtime/debug"
	"time"
)

// Task is sequential code that runs as a coroutine of its loop: while it runs
// the loop does not, so it may touch all that the loop owns, and it must not
// block except through its own methods. Whatever it read before a wait may
// have changed after it.
type Task struct {
	loop   *Loop
	yield  func(struct{}) bool
	stop   func()
	resume func()
	timer  *Timer
	woken  bool
}

// loopStopped unwinds a waiting task, running its deferred calls.
type loopStopped struct{}

// Go starts a task once the current event has been handled.
func (l *Loop) Go(run func(*Task)) *Task {
	t := &Task{loop: l}
	t.timer = l.NewTimer(t.Wake)
	next, stop := iter.Pull(func(yield func(struct{}) bool) {
		defer func() {
			t.timer.Stop()
			delete(l.tasks, t)
			if cause := recover(); cause != nil && cause != (loopStopped{}) {
				l.onPanic(panicError(cause))
			}
		}()
		t.yield = yield
		run(t)
	})
	t.stop = stop
	t.resume = func() {
		t.woken = false
		next()
	}
	l.tasks[t] = struct{}{}
	t.Wake()
	return t
}

// Wake has a waiting task look at its condition again. It is always safe to
// call on the loop, also after the task has ended.
func (t *Task) Wake() {
	if !t.woken {
		t.woken = true
		t.loop.Defer(t.resume)
	}
}

// PostWake is Wake for any goroutine.
func (t *Task) PostWake() { t.loop.Post(t.Wake) }

// Wait returns once done is true. Whoever makes it true must call Wake.
func (t *Task) Wait(done func() bool) {
	for !done() {
		if !t.yield(struct{}{}) {
			panic(loopStopped{})
		}
	}
}

// WaitUntil is Wait that gives up, reporting false, at a time on the loop's clock.
func (t *Task) WaitUntil(deadline time.Duration, done func() bool) bool {
	t.timer.Reset(deadline - t.loop.now)
	defer t.timer.Stop()
	t.Wait(func() bool { return done() || t.loop.now >= deadline })
	return done()
}

// Sleep lets the loop run for a while.
func (t *Task) Sleep(duration time.Duration) {
	t.WaitUntil(t.loop.now+duration, func() bool { return false })
}

// Offload runs slow or blocking work on another goroutine and waits for it.
// The work must not touch what the loop owns.
func (t *Task) Offload(work func()) {
	t.delegate(work, func(run func()) bool { go run(); return true })
}

// RunOn has loop, which may be another one, call work, and waits for it. The task
// is still meanwhile, so work may use its variables. If that loop has stopped,
// work is not called.
func (t *Task) RunOn(loop *Loop, work func()) {
	if loop == t.loop {
		work()
	} else {
		t.delegate(work, loop.Post)
	}
}

// delegate waits for work that start has run elsewhere, and takes over its panic.
func (t *Task) delegate(work func(), start func(run func()) (started bool)) {
	var finished bool
	var failure error
	started := start(func() {
		defer func() {
			if cause := recover(); cause != nil {
				failure = panicError(cause)
			}
			t.loop.Post(func() { finished = true; t.Wake() })
		}()
		work()
	})
	if t.Wait(func() bool { return finished || !started }); failure != nil {
		panic(failure)
	}
}

func panicError(cause any) error { return fmt.Errorf("panic: %v\n%s", cause, debug.Stack()) }
