package core

import (
	"bytes"
	"cmp"
	"time"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/reactor"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/outcome"
)

// Requests that several features send.
var (
	AskingRequest       = resp.Command("ASKING")
	MultiRequest        = resp.Command("MULTI")
	ExecRequest         = resp.Command("EXEC")
	UnwatchRequest      = resp.Command("UNWATCH")
	PingRequest         = resp.Command("PING")
	HelloRequest        = resp.Command("HELLO")
	ClientIDRequest     = resp.Command("CLIENT", "ID")
	ClusterNodesRequest = resp.Command("CLUSTER", "NODES")
)

// IsReplica reads a reply to HELLO, which every user may run.
func IsReplica(hello resp.Reply) bool { return string(hello.Field("role").Text()) == "replica" }

// ProcessOf names the process at a link's far end, as closely as it is known.
func ProcessOf(link *backend.Link) string {
	server := link.Server()
	return cmp.Or(server.RunID, server.ID, link.Node().Addr)
}

// Exchange is one attempt at some commands on a link of the job's choice, with
// no redirects or retries.
type Exchange struct {
	Link     *backend.Link
	Requests []*resp.Request
	// Replies has one per request in the end, unless Cause is set.
	Replies []resp.Reply
	Cause   error
	// Sent, with Cause, says that the last command may have run.
	Sent bool
	// Repeats says that the caller sends the requests again if they fail, which lets a stuck link give them up.
	Repeats bool

	job    *Job
	ticket backend.Ticket
	choose func(backend.Server) []*resp.Request
	large  bool
}

// Exchange sends requests back to back, and returns without waiting.
func (j *Job) Exchange(link *backend.Link, requests ...*resp.Request) *Exchange {
	e := &Exchange{job: j, Link: link, Requests: requests, large: areLarge(requests)}
	if e.large && link.Shared() {
		if link, e.Cause = j.Pipeline.ownLink(link.Node()); e.Cause != nil {
			return e
		}
		e.Link = link
	}
	switch {
	case link.Closed():
		e.Cause = outcome.ErrLinkClosed
	case resp.Is(requests[0].Args[0], "AUTH"):
		e.ticket = link.SendAlone(e)
	default:
		e.ticket = link.Send(e)
	}
	return e
}

// ExchangeFor is Exchange for requests that are chosen once the link knows its server.
func (j *Job) ExchangeFor(link *backend.Link, choose func(backend.Server) []*resp.Request) *Exchange {
	e := &Exchange{job: j, Link: link, choose: choose}
	e.ticket = link.Send(e)
	return e
}

// Unsent is an exchange that could not begin.
func (j *Job) Unsent(cause error) *Exchange { return &Exchange{job: j, Cause: cause} }

// Last is the reply to the last request, or nil if there is none yet.
func (e *Exchange) Last() resp.Reply {
	if len(e.Replies) < max(len(e.Requests), 1) {
		return nil
	}
	return e.Replies[len(e.Replies)-1]
}

// Done reports that all replies have come, or never will.
func (e *Exchange) Done() bool { return e.Cause != nil || e.Last() != nil }

// Wait returns nil if every reply comes by the job's deadline, else the Cause.
func (e *Exchange) Wait() error { return e.WaitUntil(e.job.Deadline) }

// WaitUntil is Wait with another deadline.
func (e *Exchange) WaitUntil(deadline time.Duration) error {
	e.job.Task.WaitUntil(deadline, func() bool { return e.Done() || e.job.cancelled })
	e.Abandon()
	return e.Cause
}

// Abandon fails the exchange if it is still under way.
func (e *Exchange) Abandon() {
	if !e.Done() {
		e.Cause, e.Sent = outcome.ErrTimeout, e.Link.Written(e.ticket)
		e.Link.Abandon(e.ticket)
	}
}

// Encode implements backend.Request.
func (e *Exchange) Encode(out *reactor.Conn) int {
	if e.choose != nil {
		e.Requests = e.choose(e.Link.Server())
	}
	for _, request := range e.Requests {
		out.Write(request.Frame)
	}
	return len(e.Requests)
}

// Replied implements backend.Request.
func (e *Exchange) Replied(reply resp.Reply) {
	if e.Replies = append(e.Replies, bytes.Clone(reply)); e.Done() {
		e.job.Task.Wake()
	}
}

// Repeatable is for the link.
func (e *Exchange) Repeatable() bool { return e.Repeats }

// Failed implements backend.Request.
func (e *Exchange) Failed(cause error, sent bool) {
	e.Cause, e.Sent = cause, sent
	if e.large && e.Link.CutShort(e.ticket) && e.job.breaksLinks() {
		e.Cause = errTooLarge
	}
	e.job.Task.Wake()
}
