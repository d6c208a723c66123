package router

import (
	"errors"
	"slices"
	"time"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/topology"
)

var (
	errPublisherMoving  = errors.New("publishing is moving to another node")
	errSubscribersMoved = errors.New("the channel's subscribers are moving to another node")
)

// publisher is a client's run of PUBLISHes, or of SPUBLISHes on one slot.
type publisher struct {
	unanswered int
	slot       int           // of the run; noSlot for PUBLISH
	node       *backend.Node // where its last PUBLISH went
	notBefore  time.Duration
}

// publication is one PUBLISH or SPUBLISH under way.
type publication struct {
	*publisher
	to        Receiver
	receivers int
	channel   string
	waitUntil time.Duration // for the channel's subscribers to follow its slot
}

func publishSlot(args [][]byte) int {
	if resp.Is(args[0], "SPUBLISH") {
		return topology.Slot(args[1])
	}
	return noSlot
}

// Admits reports whether a command may start now. Only more of the same may
// join publications that are under way; all else must wait for them.
func (ps *PubSub) Admits(spec *command.Spec, args [][]byte) bool {
	return ps.unanswered == 0 || spec == nil ||
		(spec.Name == "publish" || spec.Name == "spublish") && spec.Accepts(len(args)) && publishSlot(args) == ps.slot
}

// Forward sends a PUBLISH or SPUBLISH that Admits has let through. It reports
// false, having done nothing, if other commands must finish first: then use Run.
func (ps *PubSub) Forward(request *resp.Request, to Receiver) bool {
	r := ps.pipeline.router
	if ps.pipeline.calls > ps.unanswered {
		return false
	}
	ps.publish(request, to, r.loop.Now()+r.settings.Timeout)
	return true
}

func (ps *PubSub) publish(request *resp.Request, to Receiver, deadline time.Duration) {
	p, r, args := ps.pipeline, ps.pipeline.router, request.Args
	ps.slot = publishSlot(args)
	ps.unanswered++
	pub := &publication{publisher: &ps.publisher, to: to, channel: string(args[1]), waitUntil: r.loop.Now() + r.settings.Timeout/4}
	// Whoever counts before the message leaves is sure to be listening when it arrives.
	pub.receivers = r.shared.audience.receivers(pub.channel, ps.slot != noSlot)
	if ps.slot == noSlot && isNotificationChannel(args[1]) {
		request = resp.NewRequest(args[0], args[1], slices.Concat([]byte(broadcastMark), args[2]))
	}
	c := p.newCall(r.loop.Buffers.Copy(request.Frame), pub)
	// A node treats a whole run alike, as it does commands on one key, so they share one.
	c.publication, c.writes, c.solitary, c.key = pub, true, true, c.frame[:0]
	p.submit(c, ps.slot, deadline)
}

// Answer implements Receiver. A node's count is of connections, which clients share.
func (pub *publication) Answer(reply resp.Reply) {
	pub.unanswered--
	if !reply.IsError() {
		reply = resp.Int(int64(pub.receivers))
	}
	pub.to.Answer(reply)
}

// route chooses the node for the publication's next attempt.
//
// Messages keep their order only if they enter the cluster at one node. When
// that node changes, those sent to the old one first get time to spread.
func (pub *publication) route(l *lane) (*backend.Node, error) {
	r := l.pipeline.router
	if l.slot != noSlot {
		master, err := r.master(l.slot)
		if err == nil && r.loop.Now() < pub.waitUntil && !r.shared.audience.placedAt(pub.channel, master) {
			return nil, errSubscribersMoved
		}
		return master, err
	}
	node, err := r.publishingNode()
	switch {
	case err != nil:
		return nil, err
	case pub.node == nil:
		pub.node = node
	case pub.node != node && l.sent == 0:
		pub.node, pub.notBefore = node, r.loop.Now()+busGrace
	}
	if pub.node != node || r.loop.Now() < pub.notBefore {
		return nil, errPublisherMoving
	}
	return node, nil
}

// publishingNode depends on the map alone, so that every proxy picks alike.
func (r *Router) publishingNode() (*backend.Node, error) {
	for i, s := range r.shards {
		if usable(r.cluster.Shards[i].Master) {
			return s.master, nil
		}
	}
	return nil, errClusterDown
}
