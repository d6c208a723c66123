package fanout

import (
	"cmp"
	"errors"
	"slices"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/internal/slotset"
	"github.com/slotway/slotway/router/internal/core"
	"github.com/slotway/slotway/router/internal/outcome"
)

// Merged runs a command everywhere, and merges the replies as its Spec says.
func Merged(j *core.Job, spec *command.Spec, request *resp.Request) (resp.Reply, error) {
	answers, err := everywhere(j, spec, request)
	if err != nil {
		return nil, err
	}
	return merge(spec.Merge, answers), nil
}

// everywhere gives every node's reply, if none is an error.
func everywhere(j *core.Job, spec *command.Spec, request *resp.Request) ([]*Answer, error) {
	if spec.ReadOnly {
		return Read(j, request)
	}
	answers, err := Change(j, spec, request)
	return answers, cmp.Or(err, FirstErr(answers))
}

func merge(how command.Merge, answers []*Answer) resp.Reply {
	first := answers[0].Reply()
	switch {
	case how == command.MergeSum || how == command.MergeMin:
		result, _ := first.Int()
		for _, a := range answers[1:] {
			if n, _ := a.Reply().Int(); how == command.MergeSum {
				result += n
			} else {
				result = min(result, n)
			}
		}
		return resp.Int(result)
	case how == command.MergeConcat && first.IsAggregate():
		return resp.Array(Elements(answers)...)
	}
	return first
}

// Read has every master answer reads, of which only the first must succeed. The
// views that come with the replies prove that none was missed, so the usual cost is one round trip.
func Read(j *core.Job, requests ...*resp.Request) ([]*Answer, error) {
	var answers []*Answer
	again := false
	err := j.Retry(func() (err error) {
		first := !again
		// The read may be costly, so it is not what waits for the cluster to settle.
		if again = true; !first {
			if err = AwaitMasters(j); err != nil {
				return err
			}
		}
		if answers, err = poll(j, everyMaster, requests...); first && err == nil && FirstErr(answers) == nil {
			return confirmMap(j, answers...)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return answers, FirstErr(answers)
}

// Change runs a command once on each shard or node. It starts only when all of
// them answer, so that a dead one does not leave the change half made. The
// answers may be errors.
func Change(j *core.Job, spec *command.Spec, request *resp.Request) ([]*Answer, error) {
	in := everyMaster
	if spec.Shape == command.AllNodes {
		in = everyNode
	}
	c := change{job: j, request: request, byShard: in == everyMaster}
	err := j.Retry(func() error {
		targets, err := findAll(j, in)
		if err != nil {
			return err
		}
		return c.apply(targets)
	})
	if spec.Write && c.started {
		j.Pipeline.NoteWrite(core.NoSlot)
	}
	switch {
	case outcome.DidNotRun(err) && len(c.done) > 0:
		return nil, outcome.Unknown(errors.Unwrap(err))
	case err != nil:
		return nil, err
	}
	return c.done, nil
}

// change is the progress of a command that must not run twice anywhere.
type change struct {
	job     *core.Job
	request *resp.Request
	byShard bool
	started bool
	done    []*Answer
	covered slotset.Set // owned by those done
}

// reached reports whether the command has run on a node, or on its predecessor.
func (c *change) reached(target *Answer) bool {
	own := &target.view.Own
	return c.byShard && !own.Empty() && c.covered.Contains(own) ||
		slices.ContainsFunc(c.done, func(a *Answer) bool { return a.ID == target.ID })
}

// apply runs the command on the targets that it has not reached.
func (c *change) apply(targets []*Answer) error {
	for {
		if targets = slices.DeleteFunc(targets, c.reached); len(targets) == 0 {
			return nil
		}
		if err := c.send(sourcesFirst(targets)); err != nil {
			return err
		}
	}
}

// sourcesFirst leaves out the nodes that import keys from another of them, or a
// key could slip between the two flushes.
func sourcesFirst(nodes []*Answer) []*Answer {
	first := slices.DeleteFunc(slices.Clone(nodes), func(target *Answer) bool {
		return slices.ContainsFunc(nodes, func(a *Answer) bool { return slices.Contains(target.view.Sources, a.ID) })
	})
	if len(first) == 0 {
		return nodes
	}
	return first
}

func (c *change) send(targets []*Answer) (err error) {
	c.started = true
	answers := make([]*Answer, len(targets))
	for i, target := range targets {
		answers[i] = Ask(c.job, target.Member, c.request)
	}
	Await(c.job, answers, nil)
	for i, a := range answers {
		if a.Cause == nil {
			if refusal, refused := c.job.Router.RefusalIn(a.Reply(), core.NoSlot, a.Node); refused {
				a.Cause = refusal.Cause
			}
		}
		switch {
		case a.Cause == nil:
			c.done = append(c.done, a)
			c.covered.AddAll(&targets[i].view.Own)
		case a.Sent:
			err = outcome.Unknown(a.Err())
		case err == nil:
			err = a.Err()
		}
	}
	return err
}
