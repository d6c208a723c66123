package router

import (
	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/reactor"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/core"
	"github.com/slotway/slotway/router/internal/outcome"
	"github.com/slotway/slotway/router/internal/scripts"
	"github.com/slotway/slotway/router/internal/tracking"
)

// Job is one command that takes several steps, written as sequential code. It
// is a barrier: it starts when the client's earlier commands are answered, and
// the client sends nothing more until it ends. It runs as a reactor.Task, so it
// may use all that the loop owns, and waits only through its own methods.
type Job struct {
	core   *core.Job
	router *Router
	// failure is that of the last reply that the job gave out, if it was one.
	failure error
}

// Start runs a job. done is called however it ends, with the job's reply or,
// after a panic or at shutdown, with completed unset.
func (p *Pipeline) Start(run func(*Job) resp.Reply, done func(reply resp.Reply, completed bool)) *Job {
	j := &Job{router: p.router}
	j.core = p.core.Start(func(*core.Job) resp.Reply {
		reply := run(j)
		tracking.EndJob(j.core)
		return reply
	}, done)
	return j
}

// reply turns an outcome into RESP, as it leaves the router.
func (j *Job) reply(reply resp.Reply, err error) resp.Reply {
	j.failure = err
	return outcome.ReplyOf(reply, err)
}

// Run carries out a command that Pipeline.Forward declined.
func (j *Job) Run(spec *command.Spec, request *resp.Request) resp.Reply {
	return j.reply(j.core.Run(spec, request))
}

// FanOut is Run for a command that concerns several nodes, or a node of the router's choice.
func (j *Job) FanOut(request *resp.Request) resp.Reply {
	if failed := j.AwaitCluster(); failed != nil { // whose table has the command
		return failed
	}
	return j.Run(j.core.Lookup(request), request)
}

// AwaitAcks is Run for WAIT and WAITAOF.
func (j *Job) AwaitAcks(request *resp.Request) resp.Reply { return j.FanOut(request) }

// Do sends one command as the client and waits for its reply. Its keys must
// share a slot; with none, any master answers.
func (j *Job) Do(request *resp.Request) resp.Reply { return j.reply(j.core.Do(request)) }

// AwaitCluster waits for the first map. It returns an error reply if none comes.
func (j *Job) AwaitCluster() resp.Reply { return j.reply(nil, j.core.AwaitCluster()) }

// Aside runs work, which must not touch what the loop owns, on another goroutine, and waits for it.
func (j *Job) Aside(work func()) { j.core.Task.Offload(work) }

// RunOn has loop, which may be another worker's, call work, and waits for it.
// The job is still meanwhile, so work may use the job's variables. If that loop
// has stopped, work is not called.
func (j *Job) RunOn(loop *reactor.Loop, work func()) { j.core.Task.RunOn(loop, work) }

// ClientLeft tells the job that its client has stopped sending, which ends any
// wait that has no deadline.
func (j *Job) ClientLeft() { j.core.ClientLeft() }

// OnBlocked has f called if the job comes to wait as a blocked client.
// It then counts as blocked until it ends.
func (j *Job) OnBlocked(f func()) { j.core.OnBlocked(f) }

// Unblock ends the wait of another client's job, and must be called on that
// job's loop. inTime, called in j, waits and tells whether it was in time.
func (j *Job) Unblock(other *Job, withError bool) (inTime func() bool) {
	return j.core.Unblock(other.core, withError)
}

// Dismiss ends the job's wait, if it is blocked. It answers with whatever it
// had taken by then, or else with an error.
func (j *Job) Dismiss() { j.core.Dismiss() }

// AskSuspectedHog returns the BUSY of the node that Router.SuspectsHog means, or nil.
func (j *Job) AskSuspectedHog() (busy resp.Reply) { return scripts.AskIfBusy(j.core) }

// Tracking is what a client has asked of CLIENT TRACKING, as far as nodes are concerned.
type Tracking struct {
	// Broadcast reports every key with one of Prefixes, whether it was read or not.
	Broadcast bool
	Prefixes  []string
	NoLoop    bool
	// Redirected says that invalidations are wanted whatever the client's protocol.
	Redirected bool
	// Invalidate hears an array of keys, or nil for all of them. The bytes are
	// valid only during the call. It must reach the client after the replies to
	// all commands under way.
	Invalidate func(keys resp.Reply)
}

// Track turns tracking on, or changes its options; Prefixes may only grow. It
// returns an error reply, and leaves tracking off if it was, when the nodes
// refuse or no leases are left. Nodes that are down are taken up later.
func (j *Job) Track(options Tracking) (failed resp.Reply) {
	return j.reply(nil, j.router.trackers.Track(j.core, tracking.Options(options)))
}

// StopTracking undoes Track, if it was called.
func (j *Job) StopTracking() {
	if t := j.core.Pipeline.Tracker; t != nil {
		t.Stop()
	}
}

// AwaitInvalidations returns once Invalidate has heard of every change made
// before the call, except from a node that is slow to answer.
func (j *Job) AwaitInvalidations() { tracking.AwaitInvalidations(j.core) }
