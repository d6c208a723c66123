package router

import (
	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
)

var notReached = resp.Error("UNAVAILABLE an earlier part of the transaction failed; the command did not run")

// Transaction is a client's watched keys and queued commands. The zero value is
// empty. One that has watched a key must be closed.
type Transaction struct {
	queue []queued
	watch watch
}

// queued is one command of a transaction.
type queued struct {
	spec    *command.Spec
	request *resp.Request
	slot    int
	reply   resp.Reply
}

// Queue adds a copy of a command.
func (t *Transaction) Queue(spec *command.Spec, request *resp.Request) {
	t.queue = append(t.queue, queued{spec: spec, request: resp.NewRequest(request.Args...)})
}

// Watched counts the watched keys.
func (t *Transaction) Watched() int { return len(t.watch.keys()) }

// Close drops the commands and the watches.
func (t *Transaction) Close() {
	t.watch.release()
	*t = Transaction{}
}

// ForwardTransaction is Forward for EXEC. It takes a transaction that has no
// watch and only commands that one slot's node runs; any other needs Job.Exec.
func (p *Pipeline) ForwardTransaction(t *Transaction, to Receiver) bool {
	if t.watch.active() {
		return false
	}
	r := p.router
	steps := r.plan(t.queue, false)
	if len(steps) != 1 || steps[0].alone || steps[0].slot == noSlot || steps[0].selects() || len(p.unprovenFunctions(steps[0])) > 0 {
		return false
	}
	requests := r.requestsOf(steps[0])
	if len(requests) > len(t.queue) {
		return false
	}
	p.submit(p.newTransaction(requests, to), steps[0].slot, r.loop.Now()+r.settings.Timeout)
	return true
}

// requestsOf may end with more requests than the step has commands.
func (r *Router) requestsOf(s step) []*resp.Request {
	requests := make([]*resp.Request, len(s.commands))
	for i, c := range s.commands {
		requests[i] = r.selfContained(c.spec, c.request)
		if c.slot >= 0 && c.spec.SetsPairs {
			requests = append(requests, r.routable(c.request, c.slot)[1:]...)
		}
	}
	return requests
}

// Exec runs a transaction and returns EXEC's reply. run carries out, as it would
// outside a transaction, a command that cannot be part of an atomic step.
func (j *Job) Exec(t *Transaction, run func(*command.Spec, *resp.Request) resp.Reply) resp.Reply {
	r, w := j.router, &t.watch
	j.noWait = true
	steps := r.plan(t.queue, w.active())
	guarded := w.guardedStep(steps, j.pipeline.profile)
	if refused := r.refuseTransaction(steps, w, guarded); refused != nil {
		return refused
	}
	r.countTransaction(steps, w.slots())
	j.provideFunctions(steps)
	if refused := j.rehearse(steps); refused != nil {
		return resp.ExecAbort(refused)
	}
	if w.active() && r.settings.CrossSlot == config.CrossSlotEmulate {
		keys := w.keys()
		if !j.claimKeys(keys) {
			return j.watchFailed()
		}
		defer r.shared.committing.release(keys)
	}
	if !j.confirmWatch(w, guarded) {
		return j.watchFailed()
	}

	e := execution{job: j, watch: w, guarded: guarded, run: run}
	if failed := e.runSteps(steps); failed != nil && !e.begun {
		return failed
	}
	reply := resp.AppendArray(nil, len(t.queue))
	for i := range t.queue {
		if c := &t.queue[i]; c.reply != nil {
			reply = append(reply, c.reply...)
		} else {
			reply = append(reply, notReached...)
		}
	}
	return reply
}

// refuseTransaction returns nil if the mode allows what the steps give up.
func (r *Router) refuseTransaction(steps []step, w *watch, guarded *step) resp.Reply {
	keyed, atomicSteps := len(w.bySlot) > 0, 0
	var divider *queued // the last command that is run alone before an atomic step
	var tied *queued
	for _, s := range steps {
		switch first := s.commands[0]; {
		case s.slot == manySlots:
			if first.spec.Cross == command.CrossNever {
				return crossSlot("")
			}
		case s.alone:
			if r.tieOf(first) != untied {
				tied = first
			}
		default:
			atomicSteps, divider = atomicSteps+1, tied
		}
		keyed = keyed || s.slot != noSlot
	}
	const remedy = "move it out of the transaction, or set cross_slot to emulate"
	switch {
	case r.settings.CrossSlot == config.CrossSlotEmulate:
		return nil
	case spanSlots(steps, w.slots()):
		return crossSlot(string(config.CrossSlotEmulate))
	case atomicSteps > 1:
		return resp.ExecAbort(resp.Errorf("ERR '%s' cannot run between commands that must be one atomic step; %s", divider.spec.Name, remedy))
	case atomicSteps == 0 || !keyed || !w.active() || w.lost || guarded != nil:
		return nil
	case divider != nil:
		return resp.ExecAbort(resp.Errorf("ERR '%s' cannot run between WATCH and the commands that it guards; %s", divider.spec.Name, remedy))
	}
	return resp.ExecAbort(resp.Error("ERR the connection changed its user, protocol, database or NO-TOUCH mode after WATCH"))
}

// watchFailed is EXEC's reply when a watched key has changed, or may have.
func (j *Job) watchFailed() resp.Reply { return j.pipeline.profile.Protocol.NullArray() }

// execution is a transaction under way.
type execution struct {
	job     *Job
	watch   *watch
	guarded *step
	run     func(*command.Spec, *resp.Request) resp.Reply
	begun   bool // too much has run for one error to answer for the whole
}

// runSteps gives commands their replies until a step fails, and returns that failure.
func (e *execution) runSteps(steps []step) (failed resp.Reply) {
	for len(steps) > 0 && failed == nil {
		// Giving up halfway is worse than being slow, so each step has its own time-out.
		e.job.renewDeadline()
		count := 1
		switch s := &steps[0]; {
		case s.alone:
			failed = e.runAlone(s)
		case s == e.guarded:
			failed = e.record(s, e.job.execWatched(e.watch, *s))
		default:
			count = commuting(steps)
			failed = e.runTogether(steps[:count])
		}
		steps = steps[count:]
	}
	return failed
}

func (e *execution) runAlone(s *step) (failed resp.Reply) {
	c := s.commands[0]
	// Never nil, which would read as a command that was not reached.
	c.reply = append(resp.Reply{}, e.run(c.spec, c.request)...)
	if c.reply.HasCode("UNAVAILABLE") || c.reply.HasCode("UNKNOWN") {
		return c.reply
	}
	e.begun = e.begun || !s.harmless()
	return nil
}

func (e *execution) runTogether(steps []step) (failed resp.Reply) {
	j := e.job
	sent := make([]*future, len(steps))
	for i, s := range steps {
		if s.slot == noSlot {
			_ = j.awaitScriptMaster() // if time is up, the step says so
		}
		if s.selects() {
			j.disownReads(j.router.requestsOf(s))
		}
		sent[i] = j.transact(s.slot, j.router.requestsOf(s)...)
	}
	for i := range steps {
		if reply := e.record(&steps[i], sent[i].wait()); reply != nil && !failed.HasCode("UNKNOWN") {
			failed = reply
		}
	}
	return failed
}

// record hands out the results in a node's reply to EXEC.
func (e *execution) record(s *step, reply resp.Reply) (failed resp.Reply) {
	if reply.IsAggregate() {
		results := reply.Children()
		for _, c := range s.commands {
			if c.reply, results = resp.Cut(results); c.spec.Name == "select" {
				c.reply = e.run(c.spec, c.request) // the client follows the node's connection
			}
			if s.slot == noSlot {
				e.job.router.noteScriptError(c.reply)
			}
		}
		e.begun = true
		return nil
	}
	// As one of EXEC's results, EXECABORT would claim that nothing at all ran.
	own := reply
	if reply.HasCode("EXECABORT") {
		own = resp.Errorf("UNAVAILABLE the node refused this part of the transaction (%s); the command did not run",
			execRefusal(reply).Text())
	}
	for _, c := range s.commands {
		c.reply = own
	}
	return reply
}
