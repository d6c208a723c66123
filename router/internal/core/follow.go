package core

import (
	"errors"
	"time"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/resp"
)

// DemotionGrace is how long a master that has been replaced gets to answer before it counts as gone.
const DemotionGrace = 100 * time.Millisecond

// Attempt is one try at the node that serves a slot. All but Lease may be used after its job has ended.
type Attempt struct {
	// Asking says that an ASK has led here, to a node that is importing the slot.
	Asking bool

	job  *Job
	slot int
	node *backend.Node
}

// Follow is Retry for work that needs a connection of its own to the node that
// serves slot. An attempt returns the error from Check to be taken where that leads.
func (j *Job) Follow(slot int, attempt func(*Attempt) error) error {
	var last Refusal
	return j.Retry(func() error {
		err := attempt(&Attempt{job: j, slot: slot, node: last.AskNode, Asking: last.AskNode != nil})
		last, _ = errors.AsType[Refusal](err)
		return err
	})
}

// Node is where the attempt goes. The first call decides that.
func (a *Attempt) Node() (node *backend.Node, err error) {
	if a.node == nil {
		a.node, err = a.job.Router.Master(a.slot)
	}
	return a.node, err
}

// Lease is Job.Lease for the attempt's node.
func (a *Attempt) Lease() (*backend.Link, error) {
	node, err := a.Node()
	if err != nil {
		return nil, err
	}
	return a.job.Lease(node)
}

// Prefix puts ASKING before requests where the node needs that. It lasts for one
// command, or for one transaction.
func (a *Attempt) Prefix(requests ...*resp.Request) []*resp.Request {
	if a.Asking {
		return append([]*resp.Request{AskingRequest}, requests...)
	}
	return requests
}

// Check returns a Refusal if the cluster has declined the command, else the reply's own Err.
func (a *Attempt) Check(reply resp.Reply) error {
	if refusal, refused := a.job.Router.RefusalIn(reply, a.slot, a.node); refused {
		return refusal
	}
	return reply.Err()
}

// NoteWrite records that the node has, or may have, taken a write of the client's.
func (a *Attempt) NoteWrite() { a.job.Pipeline.noteWriteOn(a.slot, a.node) }

// Lease returns a link for the job alone, which must Release or Close it. A node
// in doubt is first tried on the shared link: that costs one dial for all
// clients, and keeps the command where it can still go to a successor.
func (j *Job) Lease(node *backend.Node) (*backend.Link, error) {
	if !j.Router.Pool.Healthy(node) {
		if err := j.Reach(node, j.ShortDeadline()); err != nil {
			return nil, err
		}
	}
	return j.Profile().Lease(node)
}

// Reach returns nil once node answers. It gives up early on a node that is no master.
func (j *Job) Reach(node *backend.Node, deadline time.Duration) error {
	ping := j.Exchange(j.Profile().Link(node, false), PingRequest)
	for !j.Task.WaitUntil(min(j.Now()+DemotionGrace, deadline), ping.Done) {
		if !j.Router.IsMaster(node) || j.Now() >= deadline || j.Blocked() && j.Interrupted() {
			ping.Abandon()
		}
	}
	return ping.Cause
}

// Listen leases a link to node, on which pushed hears every frame that answers no
// request, and lost hears of any end but the caller's own Close.
func (r *Router) Listen(identity backend.Identity, node *backend.Node, pushed func(resp.Reply), lost func(error)) (*backend.Link, error) {
	profile := r.Pool.Acquire(identity)
	defer profile.Release()
	link, err := profile.Lease(node)
	if err == nil {
		link.OnPush, link.OnLost = pushed, lost
	}
	return link, err
}
