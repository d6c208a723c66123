package router

import (
	"errors"
	"slices"
	"time"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/resp"
)

// A master that has been replaced gets this long to answer before it counts as gone.
const deposedGrace = 100 * time.Millisecond

var (
	clientIDRequest = resp.Command("CLIENT", "ID")
	signOfLife      = resp.Command("PING")
	// pauseBarrier is a write with no key that only ever gives a syntax error, so
	// a node holds it back for as long as it pauses writes, as in a failover.
	// CLIENT UNBLOCK goes behind it, because on a paused client it crashes Redis 7.
	pauseBarrier = resp.Command("XREADGROUP", "slotway", "waits", "until", "writes", "are", "unpaused")
)

// hold is one blocking command on a leased link.
type hold struct {
	job  *Job
	link *backend.Link
	// receipt is CLIENT ID, sent in the same write as the command. A node handles
	// all that it has read before it answers, so by then the command is waiting.
	receipt *exchange
	command *exchange // its last reply is the one that counts

	wasMaster bool
	recalled  bool
	recall    *exchange // the CLIENT UNBLOCK, if one could be sent
}

// hold sends requests, of which the last may block. The hold must be ended.
func (j *Job) hold(link *backend.Link, requests ...*resp.Request) *hold {
	h := j.newHold(link)
	h.command = j.exchange(link, requests...)
	return h
}

// holdFor is hold for requests that depend on the server.
func (j *Job) holdFor(link *backend.Link, choose func(backend.Server) []*resp.Request) *hold {
	h := j.newHold(link)
	h.command = &exchange{task: j.task, link: link, choose: choose}
	h.command.ticket = link.Send(h.command)
	return h
}

func (j *Job) newHold(link *backend.Link) *hold {
	return &hold{job: j, link: link, wasMaster: j.router.byMaster[link.Node()] != nil, receipt: j.exchange(link, clientIDRequest)}
}

func (h *hold) acknowledged() bool { return len(h.receipt.replies) > 0 }

// last is the reply to the last request, or nil if there is none yet.
func (e *exchange) last() resp.Reply {
	if len(e.replies) < max(len(e.requests), 1) {
		return nil
	}
	return e.replies[len(e.replies)-1]
}

// deposed reports that the node has stopped being a master during the hold.
func (h *hold) deposed() bool { return h.wasMaster && h.job.router.byMaster[h.link.Node()] == nil }

// callBack has the node end the wait as if it had timed out. Closing the link
// instead could lose an element that is on its way.
func (h *hold) callBack() {
	j := h.job
	h.recalled = true
	if id := h.receipt.replies[0]; !id.IsError() && j.pipeline.profile.Unblocking != backend.Denied {
		shared := j.pipeline.profile.Link(h.link.Node(), false)
		h.recall = j.exchange(shared, pauseBarrier, resp.Command("CLIENT", "UNBLOCK", string(id.Text())))
	}
}

// recallReply is the answer to CLIENT UNBLOCK, if there is one yet.
func (h *hold) recallReply() resp.Reply {
	if h.recall == nil {
		return nil
	}
	return h.recall.last()
}

// recallFailed reports that the node will not be ending the wait after all.
func (h *hold) recallFailed() bool {
	return h.recall != nil && h.recall.cause != nil || h.recallReply().IsError()
}

// cutShort reports that the reply is the recall's doing.
func (h *hold) cutShort() bool {
	if h.recall == nil {
		return false
	}
	if h.command.last().IsNull() {
		return true
	}
	// A module's command may time out with any reply.
	if !h.recall.wait(h.job.router.loop.Now() + deposedGrace) {
		return false
	}
	unblocked, _ := h.recallReply().Int()
	return unblocked == 1
}

// end gives the link back, unless a recall could still hit its next holder, or
// the node may be closing it, as it does after unblocking a client to step down.
func (h *hold) end() {
	if h.recall != nil && h.recallReply() == nil || h.command.last().HasCode("UNBLOCKED") {
		h.link.Close()
	} else {
		h.link.Release()
	}
}

// leaseForHold tries a doubtful node on the shared link first. That costs one
// dial for all waiters, and keeps the command where it can still go to a successor.
func (j *Job) leaseForHold(node *backend.Node, deadline time.Duration) (*backend.Link, error) {
	if !j.router.pool.Healthy(node) {
		if err := j.reach(node, deadline); err != nil {
			return nil, err
		}
	}
	return j.pipeline.profile.Lease(node)
}

// reach returns nil once node answers. It gives up early on a node that is no master.
func (j *Job) reach(node *backend.Node, deadline time.Duration) error {
	r := j.router
	ping := j.exchange(j.pipeline.profile.Link(node, false), signOfLife)
	for !j.task.WaitUntil(min(r.loop.Now()+deposedGrace, deadline), ping.done) {
		if r.byMaster[node] == nil || r.loop.Now() >= deadline || j.waiting.blocked && j.interrupted() {
			ping.abandon()
		}
	}
	return ping.cause
}

// learnUnblocking finds out, once per profile, whether its user may run all that
// it takes to recall a waiter.
func (j *Job) learnUnblocking(link *backend.Link, key []byte, deadline time.Duration) (cause error) {
	profile := j.pipeline.profile
	if profile.Unblocking != backend.Untried {
		return nil
	}
	e := j.exchange(link, clientIDRequest, pauseBarrier, resp.Command("CLIENT", "UNBLOCK", "0"), resp.Command("EXISTS", string(key)))
	if !e.wait(deadline) {
		return e.cause
	}
	profile.Unblocking = backend.Allowed
	if slices.ContainsFunc(e.replies, deniedCommand) {
		profile.Unblocking = backend.Denied
	}
	return nil
}

// lastingRejection is a node's reply to a handshake that it will never accept, or nil.
func lastingRejection(cause error) resp.Reply {
	if rejection, ok := errors.AsType[*backend.RejectedError](cause); ok && !passing(rejection.Reply) {
		return rejection.Reply
	}
	return nil
}
