package core

import (
	"time"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/reactor"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/outcome"
)

// Job is one command that takes several steps, written as sequential code. It
// is a barrier: it starts when the client's earlier commands are answered, and
// the client sends nothing more until it ends. It runs as a reactor.Task, so it
// may use all that the loop owns, and must wait only through Task.
type Job struct {
	Task     *reactor.Task
	Pipeline *Pipeline
	Router   *Router
	// Deadline is for all its steps together, on the loop's clock.
	Deadline time.Duration
	// InTransaction has a blocking command give the answer that it would not wait for.
	InTransaction bool
	// Impatient has Retry give up rather than pause.
	Impatient bool

	cancelled bool // see Group.Cancel
	blockState
}

// Start runs a job. done is called however it ends, with the job's reply or,
// after a panic or at shutdown, with completed unset.
func (p *Pipeline) Start(run func(*Job) resp.Reply, done func(reply resp.Reply, completed bool)) *Job {
	j := &Job{Pipeline: p, Router: p.Router}
	p.job = j
	j.Task = p.Router.Loop.Go(func(*reactor.Task) {
		var reply resp.Reply
		completed := false
		defer func() {
			p.job = nil
			p.releaseIfDone()
			done(reply, completed)
		}()
		j.Task.Wait(p.Idle)
		j.RenewDeadline()
		reply = run(j)
		completed = true
	})
	return j
}

// Background runs a job that no client waits for. done, which may be nil, is called however it ends.
func (r *Router) Background(identity backend.Identity, run func(*Job), done func()) {
	p := r.NewPipeline(identity)
	defer p.Close()
	p.Start(func(j *Job) resp.Reply { run(j); return nil }, func(resp.Reply, bool) {
		if done != nil {
			done()
		}
	})
}

// Now is the loop's clock.
func (j *Job) Now() time.Duration { return j.Router.Loop.Now() }

// Profile is the client's links.
func (j *Job) Profile() *backend.Profile { return j.Pipeline.Profile }

// Protocol is the client's.
func (j *Job) Protocol() resp.Protocol { return j.Pipeline.Profile.Protocol }

// Lookup finds a command in the cluster's table, or gives nil.
func (j *Job) Lookup(request *resp.Request) *command.Spec {
	return j.Router.Commands.Lookup(request.Args)
}

// RenewDeadline grants a full time-out from now.
func (j *Job) RenewDeadline() { j.Deadline = j.Router.newDeadline() }

// ShortDeadline is the deadline for a step that must not take as long as a blocked client may wait.
func (j *Job) ShortDeadline() time.Duration { return min(j.Deadline, j.Router.newDeadline()) }

// Run carries out any command as if the client had sent it.
func (j *Job) Run(spec *command.Spec, request *resp.Request) (resp.Reply, error) {
	return j.Router.Features.Run(j, spec, request)
}

// AwaitCluster waits for the first map.
func (j *Job) AwaitCluster() error {
	return j.Retry(func() error {
		if j.Router.Cluster == nil {
			return outcome.ErrNoMap
		}
		return nil
	})
}

// AwaitRefresh waits until the map has been checked against the cluster, and
// reports whether it was in time.
func (j *Job) AwaitRefresh() bool {
	r, asked := j.Router, time.Now()
	r.refreshWaiters[j.Task] = struct{}{}
	defer delete(r.refreshWaiters, j.Task)
	r.Refresh()
	return j.Task.WaitUntil(j.Deadline, func() bool {
		status := r.Watcher.Status()
		return status.LastSuccess.After(asked) && status.Map == r.Cluster
	})
}
