package core

import "github.com/slotway/slotway/internal/reactor"

// Group is steps of one job that run side by side.
type Group struct {
	parent   *Job
	steps    []*Job
	running  int
	panicked bool
}

// Go starts count steps, each as a job of its own with j's client and deadline.
// The job is woken as each ends, and must Wait for the group.
func (j *Job) Go(count int, step func(j *Job, i int)) *Group {
	g := &Group{parent: j, running: count}
	for i := range count {
		child := &Job{Pipeline: j.Pipeline, Router: j.Router, Deadline: j.Deadline}
		child.Task = j.Router.Loop.Go(func(*reactor.Task) {
			returned := false
			defer func() {
				g.running, g.panicked = g.running-1, g.panicked || !returned
				j.Task.Wake()
			}()
			step(child, i)
			returned = true
		})
		g.steps = append(g.steps, child)
	}
	return g
}

// Done reports that all steps have ended.
func (g *Group) Done() bool { return g.running == 0 }

// Cancel has the steps' exchanges and retries give up as if time were up.
func (g *Group) Cancel() {
	for _, step := range g.steps {
		step.cancelled = true
		step.Task.Wake()
	}
}

// Wait returns once the group is Done.
func (g *Group) Wait() {
	if g.parent.Task.Wait(g.Done); g.panicked {
		panic("one of its steps panicked")
	}
}
