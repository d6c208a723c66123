package router

import (
	"bytes"
	"time"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/reactor"
	"github.com/slotway/slotway/internal/resp"
)

// Job is one command that takes several steps, written as sequential code. It
// is a barrier: it starts when the client's earlier commands are answered, and
// the client sends nothing more until it ends. It runs as a reactor.Task, so it
// may use all that the loop owns, and waits only through its own methods.
type Job struct {
	task     *reactor.Task
	pipeline *Pipeline
	router   *Router
	deadline time.Duration // for all its steps together
	left     bool
	waiting  waitState
	noWait   bool // inside a transaction: a blocking command gives its non-blocking answer
	writes   bool // see beginWrite
}

// Start runs a job. done is called however it ends, with the job's reply or,
// after a panic or at shutdown, with completed unset.
func (p *Pipeline) Start(run func(*Job) resp.Reply, done func(reply resp.Reply, completed bool)) *Job {
	r := p.router
	j := &Job{pipeline: p, router: r}
	p.job = j
	j.task = r.loop.Go(func(*reactor.Task) {
		var reply resp.Reply
		completed := false
		defer func() {
			p.job = nil
			p.releaseIfDone()
			done(reply, completed)
		}()
		j.task.Wait(func() bool { return p.calls == 0 })
		j.renewDeadline()
		reply = run(j)
		j.awaitOwnBroadcasts()
		completed = true
	})
	return j
}

func (p *Pipeline) drained() {
	if p.job != nil {
		p.job.task.Wake()
	}
	p.releaseIfDone()
}

// ClientLeft tells the job that its client has stopped sending, which ends any
// wait that has no deadline.
func (j *Job) ClientLeft() {
	j.left = true
	j.task.Wake()
}

// renewDeadline grants a full time-out from now.
func (j *Job) renewDeadline() { j.deadline = j.router.loop.Now() + j.router.settings.Timeout }

// pause backs off before another attempt, or reports that time is up.
func (j *Job) pause(attempts int) bool {
	j.task.Sleep(min(backoff(attempts), j.deadline-j.router.loop.Now()))
	return j.router.loop.Now() < j.deadline
}

// SetIdentity changes who the client is to the nodes.
func (j *Job) SetIdentity(identity backend.Identity) {
	p := j.pipeline
	previous := p.profile
	p.profile = j.router.pool.Acquire(identity)
	previous.Release()
	if p.tracker != nil {
		p.tracker.identityChanged(previous.Identity)
	}
}

// AwaitCluster waits for the first map. It returns an error reply if none comes.
func (j *Job) AwaitCluster() resp.Reply {
	for attempts := 0; j.router.cluster == nil; attempts++ {
		j.router.refresh()
		if !j.pause(attempts) {
			return unavailable(errNoMap)
		}
	}
	return nil
}

// future is the reply to a step that is under way.
type future struct {
	task  *reactor.Task
	reply resp.Reply
}

// Answer implements Receiver.
func (f *future) Answer(reply resp.Reply) {
	f.reply = bytes.Clone(reply)
	f.task.Wake()
}

func (f *future) wait() resp.Reply {
	f.task.Wait(func() bool { return f.reply != nil })
	return f.reply
}

// send starts a command as the client, with redirects and retries, and on
// masters only. Its keys must share a slot, or it must be splittable; with no
// keys it goes to any master. Steps on one slot run in the order sent.
func (j *Job) send(request *resp.Request) *future {
	r, p := j.router, j.pipeline
	f := &future{task: j.task}
	spec := r.commands.Lookup(request.Args)
	if spec == nil {
		f.reply = resp.Error(r.commands.Unknown(request.Args))
		return f
	}
	switch slot, keys := r.slotOf(spec, request.Args); {
	case slot != manySlots:
		c := p.newCommand(spec, request, keys, f)
		c.replicaOK = false
		p.submit(c, slot, j.deadline)
	case splittable(spec, request.Args):
		p.split(spec, request.Args, keys, f, j)
	default:
		f.reply = crossSlot("")
	}
	return f
}

// Do sends one command as the client and waits for its reply. Its keys must
// share a slot; with none, any master answers.
func (j *Job) Do(request *resp.Request) resp.Reply { return j.send(request).wait() }

// transact starts MULTI, the requests and EXEC on slot, as one step that is
// redirected whole. The reply is EXEC's.
func (j *Job) transact(slot int, requests ...*resp.Request) *future {
	f := &future{task: j.task}
	j.pipeline.submit(j.pipeline.newTransaction(requests, f), slot, j.deadline)
	return f
}

func (p *Pipeline) newTransaction(requests []*resp.Request, to Receiver) *call {
	r := p.router
	requests, scans := r.unsealCursors(requests)
	size, writes, selects := 0, false, false
	for _, request := range requests {
		spec := r.commands.Lookup(request.Args)
		selects = selects || spec != nil && spec.Name == "select"
		size, writes = size+len(request.Frame), writes || spec == nil || !spec.ReadOnly
	}
	frame := r.loop.Buffers.Get(size)
	for _, request := range requests {
		frame = append(frame, request.Frame...)
	}
	c := p.newCall(frame, to)
	c.kind, c.commands, c.writes, c.selects, c.scans = transactionCall, len(requests), writes, selects, scans
	return c
}

// Run carries out a command that Pipeline.Forward declined.
func (j *Job) Run(spec *command.Spec, request *resp.Request) resp.Reply {
	if failed := j.AwaitCluster(); failed != nil {
		return failed
	}
	defer j.beginWrite(spec)()
	slot, _ := j.router.slotOf(spec, request.Args)
	switch {
	case spec.Shape == command.Masters || spec.Shape == command.AllNodes:
		return j.fanOut(spec, request)
	case slot == manySlots:
		return j.acrossSlots(spec, request)
	case namesSeveralDocuments(spec, request.Args):
		return j.readDocuments(spec, request)
	case hasPatterns(spec, request.Args):
		return j.sortWithPatterns(spec, request)
	case slot == noSlot && spec.Shape == command.Script:
		return j.runKeylessScript(request)
	case slot >= 0 && spec.SetsPairs:
		return j.setInSlot(request, slot)
	case slot >= 0 && blocks(spec, request.Args):
		return j.block(spec, request, slot)
	}
	return j.Do(request)
}
