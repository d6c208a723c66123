package router

import "github.com/slotway/slotway/internal/reactor"

// Aside runs work, which must not touch what the loop owns, on another goroutine, and waits for it.
func (j *Job) Aside(work func()) { j.task.Offload(work) }

// RunOn has loop, which may be another worker's, call work, and waits for it.
// The job is still meanwhile, so work may use the job's variables. If that loop
// has stopped, work is not called.
func (j *Job) RunOn(loop *reactor.Loop, work func()) {
	home, finished, returned := j.router.loop, false, false
	if loop == home {
		work()
		return
	}
	posted := loop.Post(func() {
		defer home.Post(func() {
			finished = true
			j.task.Wake()
		})
		work()
		returned = true
	})
	j.task.Wait(func() bool { return finished || !posted })
	if finished && !returned {
		panic("its work on another loop panicked")
	}
}
