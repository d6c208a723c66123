package core

import (
	"errors"
	"time"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/topology"
)

// BusGrace is the time allowed for a published message to reach every node.
const BusGrace = 100 * time.Millisecond

var (
	errPublisherMoving  = errors.New("publishing is moving to another node")
	errSubscribersMoved = errors.New("the channel's subscribers are moving to another node")
)

// Publisher keeps one client's messages in order. It sends one run at a time:
// of PUBLISHes, or of SPUBLISHes on one slot.
type Publisher struct {
	// Placed reports that all of the proxy's subscribers to a shard channel hear it at node.
	Placed func(channel string, node *backend.Node) bool
	// HeardAt is where the last message for this proxy's subscribers went.
	HeardAt *backend.Node

	unanswered int
	slot       int           // of the run; NoSlot for PUBLISH
	node       *backend.Node // where its last PUBLISH went
	notBefore  time.Duration
	waitUntil  time.Duration // for subscribers to follow the run's slot
	waitsAt    *backend.Node // the owner that waitUntil is for
}

// Message is a PUBLISH or SPUBLISH.
type Message struct {
	Request *resp.Request
	// Subscribed says that the proxy has subscribers for it.
	Subscribed bool
	// Count turns the node's count of connections into the client's reply.
	Count func(connections int64) int64
}

// publication is a message under way.
type publication struct {
	*Publisher
	subscribed bool
	count      func(connections int64) int64
	to         Receiver
	channel    string
	sentTo     *backend.Node // by its last attempt
}

// PublishSlot is the slot of an SPUBLISH, and NoSlot for a PUBLISH.
func PublishSlot(args [][]byte) int {
	if resp.Is(args[0], "SPUBLISH") {
		return topology.Slot(args[1])
	}
	return NoSlot
}

// Run reports whether messages are under way, and their slot.
func (b *Publisher) Run() (slot int, underWay bool) { return b.slot, b.unanswered > 0 }

// Alone reports that the client has nothing under way but its messages.
func (b *Publisher) Alone(p *Pipeline) bool { return p.unanswered == b.unanswered }

// Publish sends a message of the client's, which must be Alone and fit the Run.
func (b *Publisher) Publish(p *Pipeline, m Message, to Receiver, deadline time.Duration) {
	b.slot = PublishSlot(m.Request.Args)
	if b.unanswered++; b.unanswered == 1 {
		b.waitsAt = nil
	}
	pub := &publication{Publisher: b, subscribed: m.Subscribed, count: m.Count, to: to, channel: string(m.Request.Args[1])}
	c := p.newCall(p.Router.Loop.Buffers.Copy(m.Request.Frame), pub)
	// A node treats a whole run alike, as it does commands on one key, so they share one.
	c.publication, c.writes, c.key = pub, true, c.frame[:0]
	pub.chooseKind(c, nil)
	p.submit(c, b.slot, deadline)
}

// Answer implements Receiver.
func (pub *publication) Answer(reply resp.Reply) {
	pub.unanswered--
	if connections, counted := reply.Int(); counted {
		reply = resp.Int(pub.count(connections))
	}
	pub.to.Answer(reply)
}

func (pub *publication) fail(err error) {
	pub.unanswered--
	deliverFailure(pub.to, err)
}

// chooseKind puts an SPUBLISH in a MULTI batch. A master that steps down drops its
// subscribers and then runs those that it had paused, but redirects a batch.
// A migrating slot answers a batch with ASK, though its subscribers are still
// at the source, so the next attempt goes bare, unless it is for another node.
func (pub *publication) chooseKind(c *call, node *backend.Node) {
	migrating := c.askNode != nil && node == pub.sentTo
	switch c.askNode = nil; {
	case migrating:
		c.kind = plainCall
	case c.kind == plainCall && pub.slot != NoSlot && pub.subscribed:
		c.kind = wrappedCall
	}
}

// route chooses the node for the publication's next attempt.
//
// Messages keep their order only if they enter the cluster at one node. When
// that node changes, those sent to the old one first get time to spread.
func (pub *publication) route(c *call) (*backend.Node, error) {
	r := c.queue.pipeline.Router
	node, err := r.PublishingNode(pub.slot)
	pub.chooseKind(c, node)
	switch {
	case err != nil:
		return nil, err
	case pub.slot != NoSlot:
		if pub.awaitsSubscribers(r) {
			return nil, errSubscribersMoved
		}
	case pub.node == nil:
		pub.node = node
	case pub.node != node || r.Loop.Now() < pub.notBefore:
		if pub.node != node && c.queue.sent == 0 {
			pub.node, pub.notBefore = node, r.Loop.Now()+BusGrace
		}
		return nil, errPublisherMoving
	}
	if pub.sentTo = node; pub.subscribed {
		pub.HeardAt = node
	}
	return node, nil
}

// awaitsSubscribers reports that a shard channel's subscribers have yet to follow
// its slot. A run waits once for each owner, from when it first has to: a
// failover may already have delayed it for long.
func (pub *publication) awaitsSubscribers(r *Router) bool {
	owner, err := r.Master(pub.slot)
	if pub.waitsAt != owner {
		pub.waitsAt = nil
	}
	if err != nil || pub.Placed(pub.channel, owner) {
		return false
	}
	if pub.waitsAt == nil {
		pub.waitsAt, pub.waitUntil = owner, r.Loop.Now()+r.Settings.Timeout/4
	}
	return r.Loop.Now() < pub.waitUntil
}

// PublishingNode takes a shard channel's slot, or NoSlot for PUBLISH, whose node
// depends on the map alone so that every proxy picks alike.
func (r *Router) PublishingNode(slot int) (*backend.Node, error) {
	if slot != NoSlot {
		return r.Master(slot)
	}
	for i, s := range r.shards {
		if s.master != nil && !r.Cluster.Shards[i].Master.Failed {
			return s.master, nil
		}
	}
	return nil, errClusterDown
}
