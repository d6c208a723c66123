package router

import (
	"bytes"

	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/topology"
)

// slotUnsettled answers a step that did not run because its slot is migrating.
var slotUnsettled = unavailable(errMigrating)

func unsettled(reply resp.Reply) bool { return bytes.Equal(reply, slotUnsettled) }

// keyCommand builds a command whose first argument is its key.
func keyCommand(name string, key []byte, rest ...[]byte) *resp.Request {
	return resp.NewRequest(append([][]byte{[]byte(name), key}, rest...)...)
}

// slotStep is commands on one slot that run as one, on the proxy's own account.
type slotStep struct {
	future
	single bool
}

// startStep starts requests that all name key alone, and so can follow it through a migration.
func (j *Job) startStep(key []byte, requests ...*resp.Request) *slotStep {
	return j.submitStep(topology.Slot(key), false, requests)
}

// startSettledStep starts requests that name several keys in key's slot. A
// node would refuse them for as long as the slot migrates, so the step then
// fails at once with slotUnsettled.
func (j *Job) startSettledStep(key []byte, requests ...*resp.Request) *slotStep {
	return j.submitStep(topology.Slot(key), true, requests)
}

func (j *Job) submitStep(slot int, yields bool, requests []*resp.Request) *slotStep {
	s := &slotStep{future: future{task: j.task}, single: len(requests) == 1}
	c := j.pipeline.newTransaction(requests, &s.future)
	if s.single {
		c.kind, c.solitary = plainCall, true
	}
	c.yields, c.explains = yields, true
	j.pipeline.submit(c, slot, j.deadline)
	return s
}

// results waits for a reply to each request, or for the error of the step as a
// whole, as which a single request's own error counts.
func (s *slotStep) results() (replies []resp.Reply, failed resp.Reply) {
	switch reply := s.wait(); {
	case reply.IsError():
		return nil, reply
	case s.single:
		return []resp.Reply{reply}, nil
	default:
		return reply.Elements(), nil
	}
}

// first waits for the first request's reply, or the error of the step.
func (s *slotStep) first() resp.Reply {
	replies, failed := s.results()
	if failed != nil {
		return failed
	}
	return replies[0]
}

// failure waits, and returns the first error of any kind, or nil.
func (s *slotStep) failure() resp.Reply {
	replies, failed := s.results()
	if failed != nil {
		return failed
	}
	return firstErrorOf(replies)
}

func firstErrorOf(replies []resp.Reply) resp.Reply {
	for _, reply := range replies {
		if reply.IsError() {
			return reply
		}
	}
	return nil
}

// probe sends a request that is bound to fail, for the sake of its error.
func (j *Job) probe(key []byte, request *resp.Request) *future {
	f := &future{task: j.task}
	c := j.pipeline.newCall(j.router.loop.Buffers.Copy(request.Frame), f)
	c.solitary = true
	j.pipeline.submit(c, topology.Slot(key), j.deadline)
	return f
}

// clearance is probes under way of what the client may do.
type clearance struct {
	job            *Job
	command, multi *future
}

// askClearance sends a node the client's own cross-slot command. Nodes test
// rights before slots, so the answer is CROSSSLOT or else the exact NOPERM.
func (j *Job) askClearance(key []byte, request *resp.Request) *clearance {
	return &clearance{job: j, command: j.probe(key, request)}
}

// withMulti also asks about MULTI, without which a node would run a step's commands one by one.
func (c *clearance) withMulti(key []byte) *clearance {
	c.multi = c.job.transact(topology.Slot(key))
	return c
}

// denial waits, and returns why the command must not run, or nil.
func (c *clearance) denial() resp.Reply {
	if c.command != nil {
		if reply := c.command.wait(); reply.IsError() && !reply.HasCode("CROSSSLOT") {
			return reply
		}
	}
	if c.multi != nil && c.multi.wait().IsError() && c.job.pipeline.profile.RefusesMulti {
		return resp.Error("NOPERM this user has no permissions to run the 'multi' command, which this command needs across slots")
	}
	return nil
}
