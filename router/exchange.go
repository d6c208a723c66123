package router

import (
	"bytes"
	"errors"
	"time"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/reactor"
	"github.com/slotway/slotway/internal/resp"
)

var errLinkClosed = errors.New("the connection to the node was lost")

// exchange is one attempt at some commands on a link of the job's choice, with
// no redirects or retries.
type exchange struct {
	task     *reactor.Task
	link     *backend.Link
	ticket   backend.Ticket
	requests []*resp.Request
	// choose, if set, gives the requests once the link knows its server.
	choose func(backend.Server) []*resp.Request
	// repeatable says that the caller sends the requests again if they fail.
	repeatable bool
	bulkJob    *Job // nil unless the requests are bulky

	replies []resp.Reply // one per request, unless cause is set
	cause   error
	sent    bool // with cause: the last command may have run
}

// exchange sends requests back to back, and returns without waiting.
func (j *Job) exchange(link *backend.Link, requests ...*resp.Request) *exchange {
	e := &exchange{task: j.task, link: link, requests: requests}
	if bulky(requests) {
		e.bulkJob = j
	}
	if e.bulkJob != nil && link.Shared() {
		if link, e.cause = j.pipeline.bulkLink(link.Node()); e.cause != nil {
			return e
		}
		e.link = link
	}
	switch {
	case link.Closed():
		e.cause = errLinkClosed
	case resp.Is(requests[0].Args[0], "AUTH"):
		e.ticket = link.SendAlone(e)
	default:
		e.ticket = link.Send(e)
	}
	return e
}

func (e *exchange) done() bool { return e.cause != nil || e.last() != nil }

// wait reports whether every reply came by the deadline.
func (e *exchange) wait(deadline time.Duration) bool {
	e.task.WaitUntil(deadline, e.done)
	e.abandon()
	return e.cause == nil
}

// abandon fails the exchange if it is still under way.
func (e *exchange) abandon() {
	if !e.done() {
		e.cause, e.sent = errTimeout, e.link.Written(e.ticket)
		e.link.Abandon(e.ticket)
	}
}

// Encode implements backend.Request.
func (e *exchange) Encode(out *reactor.Conn) int {
	if e.choose != nil {
		e.requests = e.choose(e.link.Server())
	}
	for _, request := range e.requests {
		out.Write(request.Frame)
	}
	return len(e.requests)
}

// Replied implements backend.Request.
func (e *exchange) Replied(reply resp.Reply) {
	if e.replies = append(e.replies, bytes.Clone(reply)); e.done() {
		e.task.Wake()
	}
}

// Repeatable lets a stuck link give the exchange up.
func (e *exchange) Repeatable() bool { return e.repeatable }

// Failed implements backend.Request.
func (e *exchange) Failed(cause error, sent bool) {
	e.cause, e.sent = cause, sent
	if e.bulkJob != nil && e.link.CutShort(e.ticket) && e.bulkJob.breaksLinks() {
		e.cause = errTooBulky
	}
	e.task.Wake()
}
