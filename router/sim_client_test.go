package router_test

import (
	"bytes"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router"
)

// request is what gets one reply: a command, or a transaction without its MULTI and EXEC.
type request struct {
	commands    []words
	transaction bool
}

func (r *request) String() string {
	if r.transaction {
		return "MULTI" + separator + joinAll(r.commands) + separator + "EXEC"
	}
	return r.commands[0].String()
}

// answer is a reply that the router has given.
type answer struct {
	request *request
	reply   resp.Reply
}

// client drives a Pipeline as the proxy does. Its fields belong to the loop.
type client struct {
	sim        *simulation
	pipeline   *router.Pipeline
	backlog    []*request // waiting for a job to end
	inJob      bool
	forwarding bool
}

func (s *simulation) newClient() *client {
	c := &client{sim: s}
	s.loop.Call(func() { c.pipeline = s.router.NewPipeline(backend.Identity{Protocol: resp.RESP2}) })
	return c
}

// send hands requests to the router, in one turn of the loop.
func (c *client) send(requests ...*request) {
	c.sim.loop.Call(func() {
		c.backlog = append(c.backlog, requests...)
		c.dispatch()
	})
}

// leave closes the pipeline.
func (c *client) leave() { c.sim.loop.Call(c.pipeline.Close) }

func (c *client) dispatch() {
	for !c.inJob && len(c.backlog) > 0 {
		to := receiver{c, c.backlog[0]}
		c.backlog = c.backlog[1:]
		c.forwarding = true
		job := c.forward(to)
		c.forwarding = false
		if job != nil {
			c.inJob = true
			c.pipeline.Start(job, to.jobEnded)
		}
	}
}

// forward returns the job that a request needs, or nil if it is on its way without one.
func (c *client) forward(to receiver) func(*router.Job) resp.Reply {
	if !to.request.transaction {
		spec, encoded := c.lookUp(to.request.commands[0])
		if c.pipeline.Forward(spec, encoded, to) {
			return nil
		}
		return func(j *router.Job) resp.Reply { return j.Run(spec, encoded) }
	}
	transaction := new(router.Transaction)
	for _, queued := range to.request.commands {
		transaction.Queue(c.lookUp(queued))
	}
	if c.pipeline.ForwardTransaction(transaction, to) {
		return nil
	}
	return func(j *router.Job) resp.Reply { return j.Exec(transaction, j.Run) }
}

func (c *client) lookUp(w words) (*command.Spec, *resp.Request) {
	encoded := resp.Command(w...)
	return c.sim.router.Commands().Lookup(encoded.Args), encoded
}

// receiver takes the reply to one request.
type receiver struct {
	client  *client
	request *request
}

func (r receiver) Answer(reply resp.Reply) {
	if r.client.forwarding {
		r.client.sim.t.Errorf("%s was answered from within a call that sends", r.request)
	}
	r.client.sim.answers.put(answer{r.request, bytes.Clone(reply)})
}

func (r receiver) jobEnded(reply resp.Reply, completed bool) {
	if completed {
		r.Answer(reply)
		r.client.inJob = false
		r.client.sim.loop.Defer(r.client.dispatch)
	}
}
