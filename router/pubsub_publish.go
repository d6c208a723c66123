package router

import (
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/reactor"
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
	heardAt    *backend.Node // where its last message for this proxy's subscribers went
	waitUntil  time.Duration // for subscribers to follow the run's slot
	waitsAt    *backend.Node // the owner that waitUntil is for
}

// publication is one PUBLISH or SPUBLISH under way.
type publication struct {
	*publisher
	to        Receiver
	receivers tally
	audience  *audience
	channel   string
	sentTo    *backend.Node // by its last attempt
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
	if ps.pipeline.calls > ps.unanswered || ps.couldOvertake(request.Args) ||
		r.ChangesPending() && r.shared.audience.changes.concern(ps.pipeline, endless, hearing(request.Args)) {
		return false
	}
	ps.publish(request, to, r.loop.Now()+r.settings.Timeout)
	return true
}

// couldOvertake reports that a message would reach this proxy's subscribers over
// another node's connections than the client's last, which may still be unread.
func (ps *PubSub) couldOvertake(args [][]byte) bool {
	if ps.heardAt == nil {
		return false
	}
	r, slot := ps.pipeline.router, publishSlot(args)
	node, _ := r.publishingNode(slot)
	return node != ps.heardAt && r.shared.audience.receivers(string(args[1]), slot != noSlot).clients > 0
}

// awaitHubs waits until every hub of the proxy has all that node has sent so far,
// and the node all that the hub has to tell. nil stands for every node.
func (j *Job) awaitHubs(node *backend.Node) {
	hubs := j.router.shared.audience.allHubs()
	behind := len(hubs)
	caughtUp := func() { behind--; j.task.Wake() }
	for _, h := range hubs {
		r := h.router
		r.loop.Post(func() {
			r.loop.Go(func(task *reactor.Task) {
				h.remark()
				for _, f := range slices.Collect(maps.Values(h.feeds)) {
					if node == nil || f.node.Addr == node.Addr {
						f.catchUp(task)
					}
				}
				j.router.loop.Post(caughtUp)
			})
		})
	}
	j.task.WaitUntil(j.router.loop.Now()+j.router.settings.Timeout/4, func() bool { return behind == 0 })
}

func (ps *PubSub) publish(request *resp.Request, to Receiver, deadline time.Duration) {
	p, r, args := ps.pipeline, ps.pipeline.router, request.Args
	ps.slot = publishSlot(args)
	if ps.unanswered++; ps.unanswered == 1 {
		ps.waitsAt = nil
	}
	r.keepMapFresh()
	pub := &publication{publisher: &ps.publisher, audience: &r.shared.audience, to: to, channel: string(args[1])}
	// Whoever counts before the message leaves is sure to be listening when it arrives.
	pub.receivers = r.shared.audience.receivers(pub.channel, ps.slot != noSlot)
	if ps.slot == noSlot && isNotificationChannel(args[1]) {
		request = resp.NewRequest(args[0], args[1], slices.Concat([]byte(broadcastMark), args[2]))
	}
	c := p.newCall(r.loop.Buffers.Copy(request.Frame), pub)
	// A node treats a whole run alike, as it does commands on one key, so they share one.
	c.publication, c.writes, c.key = pub, true, c.frame[:0]
	pub.chooseKind(c, ps.slot, nil)
	p.submit(c, ps.slot, deadline)
}

// Answer implements Receiver. A node's count is of connections, which clients
// share, so each that is not this proxy's stands for one client at least.
func (pub *publication) Answer(reply resp.Reply) {
	pub.unanswered--
	if connections, counted := reply.Int(); counted {
		others := int(connections) - pub.receivers.hubs
		if others > 0 { // unless the proxy has subscribed meanwhile
			others = min(others, int(connections)-pub.audience.receivers(pub.channel, pub.slot != noSlot).hubs)
		}
		reply = resp.Int(int64(pub.receivers.clients + max(others, 0)))
	}
	pub.to.Answer(reply)
}

// chooseKind puts an SPUBLISH in an envelope. A master that steps down drops its
// subscribers and then runs those that it had paused, but redirects an envelope.
// A migrating slot answers an envelope with ASK, though its subscribers are still
// at the source, so the next attempt goes bare, unless it is for another node.
func (pub *publication) chooseKind(c *call, slot int, node *backend.Node) {
	migrating := c.askNode != nil && node == pub.sentTo
	switch c.askNode = nil; {
	case migrating:
		c.kind = plainCall
	case c.kind == plainCall && slot != noSlot && pub.receivers.clients > 0:
		c.kind = scriptCall
	}
}

// route chooses the node for the publication's next attempt.
//
// Messages keep their order only if they enter the cluster at one node. When
// that node changes, those sent to the old one first get time to spread.
func (pub *publication) route(c *call) (*backend.Node, error) {
	l, r := c.lane, c.lane.pipeline.router
	node, err := r.publishingNode(l.slot)
	pub.chooseKind(c, l.slot, node)
	switch {
	case err != nil:
		return nil, err
	case l.slot != noSlot:
		if pub.awaitsSubscribers(r) {
			return nil, errSubscribersMoved
		}
	case pub.node == nil:
		pub.node = node
	case pub.node != node || r.loop.Now() < pub.notBefore:
		if pub.node != node && l.sent == 0 {
			pub.node, pub.notBefore = node, r.loop.Now()+busGrace
		}
		return nil, errPublisherMoving
	}
	if pub.sentTo = node; pub.receivers.clients > 0 {
		pub.heardAt = node
	}
	return node, nil
}

// awaitsSubscribers reports that a shard channel's subscribers have yet to follow
// its slot. A run waits once for each owner, from when it first has to: a
// failover may already have held it up for long.
func (pub *publication) awaitsSubscribers(r *Router) bool {
	owner, err := r.master(pub.slot)
	if pub.waitsAt != owner {
		pub.waitsAt = nil
	}
	if err != nil || pub.audience.placedAt(pub.channel, owner) {
		return false
	}
	if pub.waitsAt == nil {
		pub.waitsAt, pub.waitUntil = owner, r.loop.Now()+r.settings.Timeout/4
	}
	return r.loop.Now() < pub.waitUntil
}

// publishingNode takes a shard channel's slot, or noSlot for PUBLISH, whose node
// depends on the map alone so that every proxy picks alike.
func (r *Router) publishingNode(slot int) (*backend.Node, error) {
	if slot != noSlot {
		return r.master(slot)
	}
	for i, s := range r.shards {
		if usable(r.cluster.Shards[i].Master) {
			return s.master, nil
		}
	}
	return nil, errClusterDown
}

// keepMapFresh asks for a map once a second. No redirect tells pub/sub that a
// node has joined or is leaving.
func (r *Router) keepMapFresh() {
	last, second := &r.shared.audience.refreshed, int64(r.loop.Now()/time.Second)
	if previous := last.Load(); previous < second && last.CompareAndSwap(previous, second) {
		r.refresh()
	}
}
