// Package transaction runs MULTI, EXEC and WATCH. A transaction on one slot is one
// MULTI on that slot's node, and so is atomic. Any other is cut into as few steps
// as its order allows, which are first queued on their nodes in a dry run, so
// that a refusal comes before anything has run. A watch that could have missed a
// change always aborts.
package transaction

import (
	"errors"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/meter"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/core"
	"github.com/slotway/slotway/router/internal/keylock"
	"github.com/slotway/slotway/router/internal/outcome"
	"github.com/slotway/slotway/router/internal/rights"
	"github.com/slotway/slotway/router/internal/scripts"
)

var errNotReached = outcome.Unavailable(errors.New("an earlier part of the transaction failed"))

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
	reply   resp.Reply // nil until it has one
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

// Forward is Pipeline.Forward for EXEC. It takes a transaction that has no watch
// and only commands that one slot's node runs; any other needs Runner.Exec.
func (t *Transaction) Forward(p *core.Pipeline, to core.Receiver) bool {
	if t.watch.active() {
		return false
	}
	steps := plan(p.Router, t.queue, false)
	if len(steps) != 1 || steps[0].alone || steps[0].slot == core.NoSlot || steps[0].selects() || len(steps[0].unprovenFunctions(p)) > 0 {
		return false
	}
	requests := steps[0].requests(p.Router)
	if len(requests) > len(t.queue) {
		return false
	}
	p.ForwardTransaction(steps[0].slot, requests, to)
	return true
}

// Runner has what transactions need of the rest of the proxy.
type Runner struct {
	Rights    *rights.Cache
	Functions *scripts.Functions
	// Committing has the watched keys of the transactions that are running on any
	// loop. Across slots a watch is checked some time before the last write, so those
	// that watch the same key take turns: the second then sees the first one's change.
	Committing *keylock.Table
}

// Exec runs a transaction and returns EXEC's outcome. alone carries out, as it would
// outside a transaction, a command that cannot be part of an atomic step.
func (x Runner) Exec(j *core.Job, t *Transaction, alone core.Handler) (resp.Reply, error) {
	r, w := j.Router, &t.watch
	j.InTransaction = true
	steps := plan(r, t.queue, w.active())
	watched := w.watchedStep(steps, j.Profile())
	if err := refusal(r, steps, w, watched); err != nil {
		return nil, err
	}
	if spanSlots(steps, w.slots()) {
		r.Meter.CrossSlots[meter.Transaction]++
	}
	for _, s := range steps {
		for _, c := range s.unprovenFunctions(j.Pipeline) {
			x.Functions.Provide(j, s.slot, c.spec, c.request.Args)
		}
	}
	if err := dryRun(j, steps); err != nil {
		return nil, abort(err)
	}
	if w.active() && r.Settings.CrossSlot == config.CrossSlotEmulate {
		unlock := x.Committing.Lock(j, w.keys()...)
		if unlock == nil {
			return watchFailed(j)
		}
		defer unlock()
	}
	if !w.confirm(j, watched) {
		return watchFailed(j)
	}

	e := execution{job: j, watch: w, watched: watched, alone: alone}
	if reply, err := e.run(steps); !e.begun && (reply != nil || err != nil) {
		return reply, err
	}
	reply := resp.AppendArray(nil, len(t.queue))
	for i := range t.queue {
		if c := &t.queue[i]; c.reply != nil {
			reply = append(reply, c.reply...)
		} else {
			reply = append(reply, outcome.ReplyOf(nil, errNotReached)...)
		}
	}
	return reply, nil
}

// abort is EXEC's error for a transaction of which nothing ran.
func abort(reason error) error { return resp.ExecAbort(outcome.ReplyOf(nil, reason)).Err() }

// watchFailed is EXEC's outcome when a watched key has changed, or may have.
func watchFailed(j *core.Job) (resp.Reply, error) { return j.Protocol().NullArray(), nil }

// refusal returns nil if the mode allows what the steps give up.
func refusal(r *core.Router, steps []step, w *watch, watched *step) error {
	keyed, atomicSteps := len(w.bySlot) > 0, 0
	var divider *queued // the last command that is run alone before an atomic step
	var tied *queued
	for _, s := range steps {
		switch first := s.commands[0]; {
		case s.slot == core.ManySlots:
			if first.spec.Cross == command.CrossNever {
				return outcome.CrossSlot("")
			}
		case s.alone:
			if tieOf(r, first) != untied {
				tied = first
			}
		default:
			atomicSteps, divider = atomicSteps+1, tied
		}
		keyed = keyed || s.slot != core.NoSlot
	}
	const remedy = "move it out of the transaction, or set cross_slot to emulate"
	switch {
	case r.Settings.CrossSlot == config.CrossSlotEmulate:
		return nil
	case spanSlots(steps, w.slots()):
		return outcome.CrossSlot(config.CrossSlotEmulate)
	case atomicSteps > 1:
		return abort(resp.Errorf("ERR '%s' cannot run between commands that must be one atomic step; %s", divider.spec.Name, remedy).Err())
	case atomicSteps == 0 || !keyed || !w.active() || w.lost || watched != nil:
		return nil
	case divider != nil:
		return abort(resp.Errorf("ERR '%s' cannot run between WATCH and the commands that it guards; %s", divider.spec.Name, remedy).Err())
	}
	return abort(resp.Error("ERR the connection changed its user, protocol, database or NO-TOUCH mode after WATCH").Err())
}
