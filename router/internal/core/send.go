package core

import (
	"bytes"
	"cmp"

	"github.com/slotway/slotway/internal/reactor"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/outcome"
	"github.com/slotway/slotway/topology"
)

// Future is the outcome of a request that is under way.
type Future struct {
	task  *reactor.Task
	reply resp.Reply
	err   error
}

// NewFuture makes a Receiver that the job can wait for.
func (j *Job) NewFuture() *Future { return &Future{task: j.Task} }

// Answer implements Receiver.
func (f *Future) Answer(reply resp.Reply) {
	f.reply, f.err = resp.Reply(bytes.Clone(reply)).Result()
	f.task.Wake()
}

func (f *Future) fail(err error) {
	f.err = err
	f.task.Wake()
}

// Wait returns the reply, or else an error, as which an error reply counts.
func (f *Future) Wait() (resp.Reply, error) {
	f.task.Wait(func() bool { return f.reply != nil || f.err != nil })
	return f.reply, f.err
}

// Err is Wait without the reply.
func (f *Future) Err() error {
	_, err := f.Wait()
	return err
}

// Int is Wait for a number.
func (f *Future) Int() (int64, error) {
	reply, err := f.Wait()
	n, _ := reply.Int()
	return n, err
}

// Send starts a command as the client, with redirects and retries, and on
// masters only. Its keys must share a slot, or it must be splittable; with no
// keys it goes to any master. Requests to one slot run in the order sent.
func (j *Job) Send(request *resp.Request) *Future {
	r, p, f := j.Router, j.Pipeline, j.NewFuture()
	spec := j.Lookup(request)
	if spec == nil {
		f.err = resp.Error(r.Commands.Unknown(request.Args)).Err()
		return f
	}
	switch slot, keys := r.locate(spec, request.Args); {
	case slot != ManySlots:
		c := p.newCommand(spec, request, keys, f)
		c.replicaOK = false
		p.submit(c, slot, j.Deadline)
	case spec.Splittable(request.Args):
		p.split(spec, request.Args, keys, f, j)
	default:
		f.err = outcome.CrossSlot("")
	}
	return f
}

// Do is Send and Wait.
func (j *Job) Do(request *resp.Request) (resp.Reply, error) { return j.Send(request).Wait() }

// DoIn is Do for a write to one key in any database.
func (j *Job) DoIn(database int, request *resp.Request) (resp.Reply, error) {
	identity := j.Pipeline.Identity()
	if database == identity.Database {
		return j.Do(request)
	}
	elsewhere := &Job{Task: j.Task, Router: j.Router, Deadline: j.Deadline, Pipeline: j.Router.NewPipeline(identity.InDatabase(database))}
	defer elsewhere.Pipeline.Close()
	defer j.Pipeline.NoteWrite(topology.Slot(request.Args[1]))
	return elsewhere.Do(request)
}

// SendByKey is Send to key's slot, whichever keys the command table finds in the
// request. writes says that it must not run twice.
func (j *Job) SendByKey(key []byte, request *resp.Request, writes bool) *Future {
	f := j.NewFuture()
	c := j.Pipeline.newCall(j.Router.Loop.Buffers.Copy(request.Frame), f)
	c.solitary, c.writes = true, writes
	j.Pipeline.submit(c, topology.Slot(key), j.Deadline)
	return f
}

// Transact sends MULTI, the requests and EXEC to slot, to be redirected whole. The reply is EXEC's.
func (j *Job) Transact(slot int, requests ...*resp.Request) *Future {
	f := j.NewFuture()
	j.Pipeline.submit(j.Pipeline.newTransaction(requests, f), slot, j.Deadline)
	return f
}

// Atomic is requests to one slot that run as one, on the proxy's own account.
type Atomic struct {
	future *Future
	single bool
}

// SendAtomic starts requests that all name key alone, and so can follow it through a migration.
func (j *Job) SendAtomic(key []byte, requests ...*resp.Request) Atomic {
	return j.sendAtomic(topology.Slot(key), false, requests)
}

// SendUnlessMigrating is SendAtomic for requests that name several keys in key's
// slot. A node would refuse them for as long as the slot migrates, so they then
// fail at once as Migrating.
func (j *Job) SendUnlessMigrating(key []byte, requests ...*resp.Request) Atomic {
	return j.sendAtomic(topology.Slot(key), true, requests)
}

func (j *Job) sendAtomic(slot int, failsIfMigrating bool, requests []*resp.Request) Atomic {
	a := Atomic{future: j.NewFuture(), single: len(requests) == 1}
	c := j.Pipeline.newTransaction(requests, a.future)
	if a.single {
		c.kind, c.solitary = plainCall, true
	}
	c.failsIfMigrating, c.explains = failsIfMigrating, true
	j.Pipeline.submit(c, slot, j.Deadline)
	return a
}

// Replies waits for a reply to each request, or for the error of the whole, as
// which a single request's own error counts.
func (a Atomic) Replies() ([]resp.Reply, error) {
	switch reply, err := a.future.Wait(); {
	case err != nil:
		return nil, err
	case a.single:
		return []resp.Reply{reply}, nil
	default:
		return reply.Elements(), nil
	}
}

// First waits for the outcome of the first request.
func (a Atomic) First() (resp.Reply, error) {
	replies, err := a.Replies()
	if err != nil {
		return nil, err
	}
	return replies[0].Result()
}

// Err waits, and returns the first error of any kind.
func (a Atomic) Err() error {
	replies, err := a.Replies()
	return cmp.Or(err, resp.FirstErr(replies))
}

// WithKeyCheck follows an MSETEX with a command on the same keys, if only that
// makes the node check that it has them: see Release.RoutesMSETEX.
func (r *Router) WithKeyCheck(request *resp.Request, slot int) []*resp.Request {
	spec := r.Commands.Lookup(request.Args)
	if !spec.SetsPairs || r.ReleaseAt(slot).RoutesMSETEX() {
		return []*resp.Request{request}
	}
	keys, _ := spec.KeysAndOptions(request.Args)
	return []*resp.Request{request, resp.KeyCommand("EXISTS", keys[0], keys[1:]...)}
}
