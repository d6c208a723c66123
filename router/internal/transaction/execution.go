package transaction

import (
	"fmt"

	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/core"
	"github.com/slotway/slotway/router/internal/outcome"
	"github.com/slotway/slotway/router/internal/scripts"
)

// execution is a transaction under way.
type execution struct {
	job     *core.Job
	watch   *watch
	watched *step
	alone   core.Handler
	begun   bool // too much has run for one outcome to answer for the whole
}

// run gives commands their replies until a step fails, and returns how: with an
// error, or with the null of a watch.
func (e *execution) run(steps []step) (null resp.Reply, err error) {
	for len(steps) > 0 && null == nil && err == nil {
		// Giving up halfway is worse than being slow, so each step has its own time-out.
		e.job.RenewDeadline()
		count := 1
		switch s := &steps[0]; {
		case s.alone:
			err = e.runAlone(s)
		case s == e.watched:
			results, failed := e.watch.commit(e.job, *s)
			if err = failed; results.IsNull() {
				null = results
			}
			e.record(s, results, err)
		default:
			count = commuting(steps)
			err = e.runTogether(steps[:count])
		}
		steps = steps[count:]
	}
	return null, err
}

func (e *execution) runAlone(s *step) error {
	if err := e.answerAlone(s.commands[0]); outcome.DidNotRun(err) || outcome.MayHaveRun(err) {
		return err
	}
	e.begun = e.begun || !s.harmless()
	return nil
}

func (e *execution) answerAlone(c *queued) error {
	reply, err := e.alone(e.job, c.spec, c.request)
	c.reply = append(resp.Reply{}, outcome.ReplyOf(reply, err)...)
	return err
}

func (e *execution) runTogether(steps []step) (failed error) {
	j := e.job
	sent := make([]*core.Future, len(steps))
	for i, s := range steps {
		if s.slot == core.NoSlot {
			_ = scripts.AwaitKeylessMaster(j) // if time is up, the step says so
		}
		requests := s.requests(j.Router)
		if s.selects() {
			j.Pipeline.NoteUntracked(requests...)
		}
		sent[i] = j.Transact(s.slot, requests...)
	}
	for i := range steps {
		results, err := sent[i].Wait()
		e.record(&steps[i], results, err)
		failed = outcome.Graver(failed, err)
	}
	return failed
}

// record hands out the outcome of a node's EXEC.
func (e *execution) record(s *step, reply resp.Reply, err error) {
	if err != nil || !reply.IsAggregate() {
		// As one of EXEC's results, EXECABORT would claim that nothing at all ran.
		if resp.HasCode(err, "EXECABORT") {
			err = outcome.Unavailable(fmt.Errorf("the node refused this part of the transaction (%s)", core.ExecRefusal(outcome.ReplyOf(nil, err)).Text()))
		}
		for _, c := range s.commands {
			c.reply = outcome.ReplyOf(reply, err)
		}
		return
	}
	results := reply.Children()
	for _, c := range s.commands {
		if c.reply, results = resp.Cut(results); c.spec.Name == "select" {
			_ = e.answerAlone(c) // the client follows the node's connection
		}
		if s.slot == core.NoSlot {
			scripts.NoteKeylessError(e.job.Router, c.reply.Err())
		}
	}
	e.begun = true
}

// requests may end with more than the step has commands.
func (s *step) requests(r *core.Router) []*resp.Request {
	requests := make([]*resp.Request, len(s.commands))
	for i, c := range s.commands {
		requests[i] = r.SelfContained(c.spec, c.request)
		if c.slot >= 0 && c.spec.SetsPairs {
			requests = append(requests, r.WithKeyCheck(c.request, c.slot)[1:]...)
		}
	}
	return requests
}

// unprovenFunctions lists the FCALLs that the step's node may not be able to run.
func (s *step) unprovenFunctions(p *core.Pipeline) (calls []*queued) {
	for _, c := range s.commands {
		if !s.alone && scripts.Unproven(p, s.slot, c.spec, c.request.Args) {
			calls = append(calls, c)
		}
	}
	return calls
}
