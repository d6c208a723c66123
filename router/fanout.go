package router

import (
	"bytes"
	"errors"
	"slices"
	"strings"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/internal/slotset"
)

// A count that is taken while keys move is taken again, this often at most.
const recounts = 4

// fanOuts has the commands that span nodes and need more than a Merge, by
// command.Spec.Name. Each file registers its own.
var fanOuts = map[string]func(*Job, *command.Spec, *resp.Request) resp.Reply{}

func init() {
	fanOuts["keys"] = (*Job).listKeys
	fanOuts["dbsize"] = (*Job).countKeys
}

// FanOut carries out a command that concerns several nodes, or a node of the
// router's choice, and answers as one server would.
func (j *Job) FanOut(request *resp.Request) resp.Reply {
	if failed := j.AwaitCluster(); failed != nil {
		return failed
	}
	return j.fanOut(j.router.commands.Lookup(request.Args), request)
}

func (j *Job) fanOut(spec *command.Spec, request *resp.Request) resp.Reply {
	if own := fanOuts[spec.Name]; own != nil {
		return own(j, spec, request)
	}
	return j.mergeEverywhere(spec, request)
}

func (j *Job) mergeEverywhere(spec *command.Spec, request *resp.Request) resp.Reply {
	answers, failed := j.runEverywhere(spec, request)
	if failed != nil {
		return failed
	}
	return merge(spec.Merge, answers)
}

// runEverywhere gives every node's reply, or the error that answers the client.
func (j *Job) runEverywhere(spec *command.Spec, request *resp.Request) ([]*answer, resp.Reply) {
	if spec.ReadOnly {
		return j.readMasters(request)
	}
	answers, failed := j.changeAll(spec, request)
	if failed == nil {
		failed = errorAmong(answers)
	}
	return answers, failed
}

// readMasters has every master answer reads, of which only the first must succeed. The
// rosters that come with the replies prove that none was missed, so the usual cost is one round trip.
func (j *Job) readMasters(requests ...*resp.Request) ([]*answer, resp.Reply) {
	for attempts := 0; ; attempts++ {
		answers, gap := j.poll(everyMaster, requests...)
		if gap == nil && attempts == 0 && slices.ContainsFunc(answers, func(a *answer) bool { return a.hearsay }) {
			if before := j.router.cluster; errorAmong(answers) == nil && (!j.awaitRefresh() || j.router.cluster != before) {
				gap = &obstacle{cause: errStaleMap}
			}
		}
		if gap == nil {
			return answers, errorAmong(answers)
		}
		if failed := j.overcome(gap, attempts); failed != nil {
			return nil, failed
		}
		// The read may be costly, so it is not what waits for the cluster to settle.
		if _, failed := j.survey(everyMaster); failed != nil {
			return nil, failed
		}
	}
}

// changeAll runs a command once on each shard or node. It starts only when all
// of them answer, so that a dead one does not leave the change half made. The
// answers may be errors.
func (j *Job) changeAll(spec *command.Spec, request *resp.Request) ([]*answer, resp.Reply) {
	in := everyMaster
	if spec.Shape == command.AllNodes {
		in = everyNode
	}
	c := change{job: j, request: request, byShard: in == everyMaster}
	defer func() {
		if spec.Write && c.started {
			j.pipeline.noteWrite(noSlot)
		}
	}()
	for attempts := 0; ; attempts++ {
		targets, failed := j.survey(in)
		if failed == nil {
			blocked := c.apply(targets)
			if blocked == nil {
				return c.done, nil
			}
			failed = j.overcome(blocked, attempts)
		}
		if failed != nil {
			return nil, c.admitPartial(failed)
		}
	}
}

// change is the progress of a command that must not run twice anywhere.
type change struct {
	job     *Job
	request *resp.Request
	byShard bool
	started bool
	done    []*answer
	covered slotset.Set // held by those done
}

// reached reports whether the command has run on a node, or on its predecessor.
func (c *change) reached(target *answer) bool {
	own := &target.roster.Own
	return c.byShard && !own.Empty() && c.covered.Contains(own) ||
		slices.ContainsFunc(c.done, func(a *answer) bool { return a.id == target.id })
}

// apply runs the command on the targets that it has not reached. A migration's
// source goes before its target, or a key could slip between the two flushes.
func (c *change) apply(targets []*answer) *obstacle {
	for {
		if targets = slices.DeleteFunc(targets, c.reached); len(targets) == 0 {
			return nil
		}
		wave := slices.DeleteFunc(slices.Clone(targets), func(target *answer) bool {
			return slices.ContainsFunc(targets, func(a *answer) bool { return slices.Contains(target.roster.Sources, a.id) })
		})
		if len(wave) == 0 {
			wave = targets
		}
		if blocked := c.send(wave); blocked != nil {
			return blocked
		}
	}
}

func (c *change) send(targets []*answer) (blocked *obstacle) {
	c.started = true
	answers := make([]*answer, len(targets))
	for i, target := range targets {
		answers[i] = c.job.ask(target.member, c.request)
		answers[i].roster = target.roster
	}
	c.job.await(answers, func() bool { return false })
	for _, a := range answers {
		e := a.exchange
		if e.cause == nil {
			if refused, ok := c.job.router.refusalIn(a.reply(), noSlot, a.node); ok {
				e.cause = refused.cause
			}
		}
		switch {
		case e.cause == nil:
			c.done = append(c.done, a)
			c.covered.AddAll(&a.roster.Own)
		case e.sent:
			blocked = &obstacle{final: unknown(a.obstacle().cause)}
		case blocked == nil:
			blocked = a.obstacle()
		}
	}
	return blocked
}

// admitPartial corrects a claim that the command did not run, if it did on some nodes.
func (c *change) admitPartial(failed resp.Reply) resp.Reply {
	if len(c.done) == 0 || !failed.HasCode("UNAVAILABLE") {
		return failed
	}
	cause := strings.TrimPrefix(string(failed.Text()), "UNAVAILABLE ")
	return unknown(errors.New(cause[:strings.LastIndexByte(cause, ';')]))
}

// errorAmong returns the first error, naming its node unless all nodes agree on it.
func errorAmong(answers []*answer) resp.Reply {
	i := slices.IndexFunc(answers, func(a *answer) bool { return a.reply().IsError() })
	if i < 0 {
		return nil
	}
	failed := answers[i].reply()
	if slices.ContainsFunc(answers, func(a *answer) bool { return !bytes.Equal(a.reply(), failed) }) {
		return answers[i].attribute(failed)
	}
	return failed
}

func merge(how command.Merge, answers []*answer) resp.Reply {
	first := answers[0].reply()
	switch {
	case how == command.MergeSum || how == command.MergeMin:
		result, _ := first.Int()
		for _, a := range answers[1:] {
			if n, _ := a.reply().Int(); how == command.MergeSum {
				result += n
			} else {
				result = min(result, n)
			}
		}
		return resp.Int(result)
	case how == command.MergeConcat && first.IsAggregate():
		return resp.Array(elementsOf(answers)...)
	}
	return first
}

func elementsOf(answers []*answer) (elements []resp.Reply) {
	for _, a := range answers {
		elements = append(elements, a.reply().Elements()...)
	}
	return elements
}

// keysMoving reports whether a key could have been on two nodes, or on
// neither, at the moments when they answered.
func keysMoving(answers []*answer) bool {
	return slices.ContainsFunc(answers, func(a *answer) bool {
		return a.roster.Moving() || a.roster.Layout != answers[0].roster.Layout
	})
}

// listKeys asks twice while slots move: a key that slipped between two nodes
// the first time has arrived by the second.
func (j *Job) listKeys(_ *command.Spec, request *resp.Request) (reply resp.Reply) {
	answers, failed := j.readMasters(request)
	moving := failed == nil && keysMoving(answers)
	if moving {
		var again []*answer
		again, failed = j.readMasters(request)
		answers = append(answers, again...)
	}
	if failed != nil {
		return failed
	}
	j.task.Offload(func() {
		keys := withoutHeldKeys(elementsOf(answers), request.Args)
		if moving {
			keys = distinct(keys)
		}
		reply = resp.Array(keys...)
	})
	return reply
}

func distinct(keys []resp.Reply) []resp.Reply {
	seen := make(map[string]bool, len(keys))
	return slices.DeleteFunc(keys, func(key resp.Reply) bool {
		repeated := seen[string(key)]
		seen[string(key)] = true
		return repeated
	})
}

// countKeys counts, while slots move, until no node's count has changed.
func (j *Job) countKeys(spec *command.Spec, request *resp.Request) resp.Reply {
	sameCount := func(a, b *answer) bool { return bytes.Equal(a.reply(), b.reply()) }
	var previous []*answer
	for round := 0; ; round++ {
		answers, failed := j.readMasters(request)
		if failed != nil {
			return failed
		}
		if round == recounts || !keysMoving(answers) || slices.EqualFunc(answers, previous, sameCount) {
			return merge(spec.Merge, answers)
		}
		previous = answers
	}
}
