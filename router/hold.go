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
)

// hold is one blocking command on a leased link.
type hold struct {
	job  *Job
	link *backend.Link
	// receipt is CLIENT ID, sent in the same write as the command. A node handles
	// all that it has read before it answers, so by then the command is waiting.
	receipt *exchange
	command *exchange // its last reply is the one that counts

	wasMaster  bool
	recalled   bool
	recalledAt time.Duration
	recall     *exchange // the CLIENT UNBLOCK, if one could be sent
}

// hold sends requests, of which the last may block. The hold must be ended.
func (j *Job) hold(link *backend.Link, requests ...*resp.Request) *hold {
	return &hold{
		job: j, link: link, wasMaster: j.router.byMaster[link.Node()] != nil,
		receipt: j.exchange(link, clientIDRequest), command: j.exchange(link, requests...),
	}
}

func (h *hold) acknowledged() bool { return len(h.receipt.replies) > 0 }

// reply is the command's, or nil if it got none.
func (h *hold) reply() resp.Reply {
	if h.command.cause != nil || !h.command.done() {
		return nil
	}
	return h.command.replies[len(h.command.replies)-1]
}

// deposed reports that the node has stopped being a master during the hold.
func (h *hold) deposed() bool { return h.wasMaster && h.job.router.byMaster[h.link.Node()] == nil }

// callBack has the node end the wait as if it had timed out. Closing the link
// instead could lose an element that is on its way.
func (h *hold) callBack() {
	if h.recalled {
		return
	}
	j := h.job
	h.recalled, h.recalledAt = true, j.router.loop.Now()
	if id := h.receipt.replies[0]; !id.IsError() && j.pipeline.profile.Unblocking != backend.Denied {
		shared := j.pipeline.profile.Link(h.link.Node(), false)
		h.recall = j.exchange(shared, resp.Command("CLIENT", "UNBLOCK", string(id.Text())))
	}
}

// recallFailed reports that the node will not be ending the wait after all.
func (h *hold) recallFailed() bool {
	return h.recall != nil && (h.recall.cause != nil || slices.ContainsFunc(h.recall.replies, resp.Reply.IsError))
}

// cutShort reports that the reply is the recall's doing.
func (h *hold) cutShort() bool {
	if h.recall == nil {
		return false
	}
	if h.reply().IsNull() {
		return true
	}
	// A module's command may time out with any reply.
	if !h.recall.wait(h.job.router.loop.Now() + deposedGrace) {
		return false
	}
	unblocked, _ := h.recall.replies[0].Int()
	return unblocked == 1
}

// end gives the link back, or closes it if a recall could still hit its next holder.
func (h *hold) end() {
	if h.recall != nil && len(h.recall.replies) == 0 {
		h.recall.abandon()
		h.link.Close()
		return
	}
	h.link.Release()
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
	e := j.exchange(link, clientIDRequest, resp.Command("CLIENT", "UNBLOCK", "0"), resp.Command("EXISTS", string(key)))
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
