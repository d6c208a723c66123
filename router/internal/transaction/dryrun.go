package transaction

import (
	"cmp"
	"slices"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/core"
	"github.com/slotway/slotway/topology"
)

var discardRequest = resp.Command("DISCARD")

// nodeRun is commands that a node is asked to queue and then discard, to hear
// its queue-time errors before anything has run.
type nodeRun struct {
	node     *backend.Node
	commands []queued
	link     *backend.Link
	exchange *core.Exchange
}

// needsDryRun reports that a refusal could otherwise come after something ran.
// An atomic step that is first needs none. Nor do the keyless commands that
// follow it, for the default user: a MULTI that ends with PUBLISH is common, and
// a default user who may not publish is not.
func needsDryRun(j *core.Job, steps []step) bool {
	if user := j.Profile().User; user != "" && user != "default" {
		return len(steps) > 1
	}
	first := slices.IndexFunc(steps, func(s step) bool { return !s.harmless() })
	return first >= 0 && slices.ContainsFunc(steps[first+1:], func(s step) bool { return !s.alone || s.slot == core.ManySlots })
}

// dryRun returns the reason why a node would not run its part, if there is one.
func dryRun(j *core.Job, steps []step) error {
	if !needsDryRun(j, steps) {
		return nil
	}
	return j.Retry(func() error { return dryRunOnce(j, steps) })
}

func dryRunOnce(j *core.Job, steps []step) error {
	runs, err := runsOf(j.Router, steps)
	if err != nil {
		return err
	}
	defer func() {
		for _, n := range runs {
			if n.link != nil {
				n.link.Close()
			}
		}
	}()
	// MULTI is awaited first: if it were refused, the commands behind it would run.
	for _, n := range runs {
		if n.link, err = j.Profile().Lease(n.node); err != nil {
			return err
		}
		n.exchange = j.Exchange(n.link, core.MultiRequest)
	}
	for _, n := range runs {
		if err := cmp.Or(n.exchange.Wait(), n.exchange.Last().Err()); err != nil {
			return err
		}
		requests := make([]*resp.Request, 0, len(n.commands)+1)
		for _, c := range n.commands {
			requests = append(requests, c.request)
		}
		n.exchange = j.Exchange(n.link, append(requests, discardRequest)...)
	}
	for _, n := range runs {
		if cause := n.exchange.Wait(); cause != nil {
			return cause
		}
		if !n.exchange.Last().IsError() {
			n.link.Release()
			n.link = nil
		}
		err = cmp.Or(err, n.objection(j.Router))
	}
	return err
}

// objection finds the first error that one Redis would have given too, or else
// a reason to ask again.
func (n *nodeRun) objection(r *core.Router) (cause error) {
	for i, c := range n.commands {
		reply := n.exchange.Replies[i]
		// A node may not know a command that the proxy answers.
		if !reply.IsError() || reply.HasCode("CROSSSLOT") || c.spec.Shape == command.Handled && !reply.HasCode("NOPERM") {
			continue
		}
		refusal, refused := r.RefusalIn(reply, c.slot, n.node)
		if !refused {
			return reply.Err()
		}
		// A migrating slot is served; the step itself will find where.
		if !reply.HasCode("ASK") && !reply.HasCode("TRYAGAIN") {
			cause = refusal.Cause
		}
	}
	return cause
}

// runsOf sorts commands by node. One that spans slots is shown whole to one
// node, which checks the user's rights; if it splits, each node also sees a sample.
func runsOf(r *core.Router, steps []step) (runs []*nodeRun, cause error) {
	var selections []queued // every node must know which database a command is for
	onNodeOf := func(slot int) *nodeRun {
		node, err := r.AnyMaster()
		if slot >= 0 {
			node, err = r.Master(slot)
		} else if len(runs) > 0 {
			return runs[0]
		}
		if err != nil {
			cause = err
		}
		if i := slices.IndexFunc(runs, func(n *nodeRun) bool { return n.node == node }); i >= 0 {
			return runs[i]
		}
		runs = append(runs, &nodeRun{node: node, commands: slices.Clone(selections)})
		return runs[len(runs)-1]
	}
	for _, s := range steps {
		if c := s.commands[0]; s.slot == core.ManySlots && c.spec.Splittable(c.request.Args) {
			args := c.request.Args
			keys := c.spec.Keys(args, nil)
			for _, key := range keys {
				slot := topology.Slot(args[key])
				if n := onNodeOf(slot); len(n.commands) == len(selections) {
					sample := resp.NewRequest(append([][]byte{args[0]}, args[key:key+keys[1]-keys[0]]...)...)
					n.commands = append(n.commands, queued{spec: c.spec, request: sample, slot: slot})
				}
			}
		}
		n := onNodeOf(s.slot)
		for _, c := range s.commands {
			n.commands = append(n.commands, *c)
			if c.spec.Name == "select" && tieOf(r, c) != untied {
				selections = append(selections, *c)
				for _, other := range runs {
					if other != n {
						other.commands = append(other.commands, *c)
					}
				}
			}
		}
	}
	return runs, cause
}
