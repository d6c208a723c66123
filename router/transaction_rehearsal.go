package router

import (
	"slices"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/topology"
)

var discardRequest = resp.Command("DISCARD")

// rehearsal is commands that a node is asked to queue and then discard, to hear
// its queue-time errors before anything has run.
type rehearsal struct {
	node     *backend.Node
	commands []queued
	link     *backend.Link
	exchange *exchange
}

// needsRehearsal reports that a refusal could otherwise come after something ran.
// An atomic step that is first needs none. Nor do the keyless commands that
// follow it, for the default user: a MULTI that ends with PUBLISH is common, and
// a default user who may not publish is not.
func (j *Job) needsRehearsal(steps []step) bool {
	if user := j.pipeline.profile.User; user != "" && user != "default" {
		return len(steps) > 1
	}
	first := slices.IndexFunc(steps, func(s step) bool { return !s.harmless() })
	return first >= 0 && slices.ContainsFunc(steps[first+1:], func(s step) bool { return !s.alone || s.slot == manySlots })
}

// rehearse returns the reason why a node would not run its part, if there is one.
func (j *Job) rehearse(steps []step) resp.Reply {
	if !j.needsRehearsal(steps) {
		return nil
	}
	for attempts := 0; ; attempts++ {
		refused, cause := j.rehearseOnce(steps)
		if cause == nil {
			return refused
		}
		if reply := lastingRejection(cause); reply != nil {
			return reply
		}
		j.router.refresh()
		if !j.pause(attempts) {
			return unavailable(cause)
		}
	}
}

func (j *Job) rehearseOnce(steps []step) (refused resp.Reply, cause error) {
	rehearsals, cause := j.router.rehearsalsOf(steps)
	if cause != nil {
		return nil, cause
	}
	defer func() {
		for _, h := range rehearsals {
			if h.link != nil {
				h.link.Close()
			}
		}
	}()
	// MULTI is awaited first: if it were refused, the commands behind it would run.
	for _, h := range rehearsals {
		if h.link, cause = j.pipeline.profile.Lease(h.node); cause != nil {
			return nil, cause
		}
		h.exchange = j.exchange(h.link, multiRequest)
	}
	for _, h := range rehearsals {
		if !h.exchange.wait(j.deadline) {
			return nil, h.exchange.cause
		}
		if opened := h.exchange.replies[0]; opened.IsError() {
			return opened, nil
		}
		requests := make([]*resp.Request, 0, len(h.commands)+1)
		for _, c := range h.commands {
			requests = append(requests, c.request)
		}
		h.exchange = j.exchange(h.link, append(requests, discardRequest)...)
	}
	for _, h := range rehearsals {
		if !h.exchange.wait(j.deadline) {
			return nil, h.exchange.cause
		}
		if !h.exchange.replies[len(h.commands)].IsError() {
			h.link.Release()
			h.link = nil
		}
		if objection, trouble := j.router.objection(h); refused == nil && cause == nil {
			refused, cause = objection, trouble
		}
	}
	return refused, cause
}

// objection finds the first error that one Redis would have given too, or else
// a reason to ask again.
func (r *Router) objection(h *rehearsal) (refused resp.Reply, cause error) {
	for i, c := range h.commands {
		reply := h.exchange.replies[i]
		// A node may not know a command that the proxy answers.
		if !reply.IsError() || reply.HasCode("CROSSSLOT") || c.spec.Shape == command.Handled && !reply.HasCode("NOPERM") {
			continue
		}
		declined, isRefusal := r.refusalIn(reply, c.slot, h.node)
		if !isRefusal {
			return reply, nil
		}
		// A migrating slot is served; the step itself will find where.
		if !reply.HasCode("ASK") && !reply.HasCode("TRYAGAIN") {
			cause = declined.cause
		}
	}
	return nil, cause
}

// rehearsalsOf sorts commands by node. One that spans slots is shown whole to one
// node, which checks the user's rights; if it splits, each node also sees a sample.
func (r *Router) rehearsalsOf(steps []step) (rehearsals []*rehearsal, cause error) {
	var selections []queued // every node must know which database a command is for
	onNodeOf := func(slot int) *rehearsal {
		node, err := r.anyMaster()
		if slot >= 0 {
			node, err = r.master(slot)
		} else if len(rehearsals) > 0 {
			return rehearsals[0]
		}
		if err != nil {
			cause = err
		}
		if i := slices.IndexFunc(rehearsals, func(h *rehearsal) bool { return h.node == node }); i >= 0 {
			return rehearsals[i]
		}
		rehearsals = append(rehearsals, &rehearsal{node: node, commands: slices.Clone(selections)})
		return rehearsals[len(rehearsals)-1]
	}
	for _, s := range steps {
		if c := s.commands[0]; s.slot == manySlots && splittable(c.spec, c.request.Args) {
			args := c.request.Args
			keys := c.spec.Keys(args, nil)
			for _, key := range keys {
				slot := topology.Slot(args[key])
				if h := onNodeOf(slot); len(h.commands) == len(selections) {
					sample := resp.NewRequest(append([][]byte{args[0]}, args[key:key+keys[1]-keys[0]]...)...)
					h.commands = append(h.commands, queued{spec: c.spec, request: sample, slot: slot})
				}
			}
		}
		h := onNodeOf(s.slot)
		for _, c := range s.commands {
			h.commands = append(h.commands, *c)
			if c.spec.Name == "select" && r.tieOf(c) != untied {
				selections = append(selections, *c)
				for _, other := range rehearsals {
					if other != h {
						other.commands = append(other.commands, *c)
					}
				}
			}
		}
	}
	return rehearsals, cause
}
