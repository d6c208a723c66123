package pubsub

import (
	"cmp"
	"crypto/rand"
	"errors"
	"slices"
	"time"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/reactor"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/core"
	"github.com/slotway/slotway/router/internal/outcome"
	"github.com/slotway/slotway/topology"
)

const (
	hubTick        = 25 * time.Millisecond
	reviewInterval = 100 * time.Millisecond
	// How long a hub with no topics keeps its connections.
	hubLinger = 2 * time.Second
	// How long a node that cannot be reached, or that says no, is left alone.
	feedRetry = 250 * time.Millisecond
	// The most names in one command that restores subscriptions.
	restoreBatch = 256
)

var errNotRestored = errors.New("the subscription could not be restored in time")

// Hubs is those of one loop.
type Hubs struct {
	router   *core.Router
	audience *Audience
	byKey    map[hubKey]*hub
}

// NewHubs starts with none.
func NewHubs(r *core.Router, audience *Audience) *Hubs {
	return &Hubs{router: r, audience: audience, byKey: map[hubKey]*hub{}}
}

// keepMapFresh asks for a map once a second. No redirect tells pub/sub that a
// node has joined or is leaving.
func (hs *Hubs) keepMapFresh() {
	last, second := &hs.audience.refreshed, int64(hs.router.Loop.Now()/time.Second)
	if previous := last.Load(); previous < second && last.CompareAndSwap(previous, second) {
		hs.router.Refresh()
	}
}

// hubKey tells a loop's hubs apart. MONITOR cannot be undone or mixed with
// subscriptions, so it has connections of its own.
type hubKey struct {
	login   backend.Identity // see loginOf
	monitor bool
}

// hub is the subscriptions of one cluster user on one loop, and the feeds that
// carry them. Every node hears every PUBLISH, so those are taken from one node,
// the home. A shard channel is heard at its slot's master, and notifications
// wherever they arise.
type hub struct {
	*Hubs
	key     hubKey
	topics  [topicKinds]map[string]*topic
	feeds   map[*backend.Node]*feed
	retryAt map[*backend.Node]time.Duration

	home     *backend.Node
	homeMove *homeMove

	miscounted map[*topic]struct{} // see recount

	cluster   *topology.Map // as last reviewed
	handovers uint64        // the router's, likewise: a slot can change master without a new map
	masters   []*backend.Node
	standbys  []*backend.Node // replicas and masters without slots

	timer     *reactor.Timer
	unsettled bool          // needs a review
	reviewAt  time.Duration // no sooner, since it visits every topic
	usedAt    time.Duration
	waiters   map[*reactor.Task]struct{} // woken when a node confirms something
}

// loginOf is the identity of a client's feeds.
func loginOf(client backend.Identity) backend.Identity {
	return backend.Identity{User: client.User, Password: client.Password, Own: client.Own, Protocol: resp.RESP3}
}

func (hs *Hubs) hub(identity backend.Identity, monitor bool) *hub {
	key := hubKey{loginOf(identity), monitor}
	if h := hs.byKey[key]; h != nil {
		return h
	}
	h := &hub{
		Hubs:    hs,
		key:     key,
		feeds:   map[*backend.Node]*feed{},
		retryAt: map[*backend.Node]time.Duration{},
		waiters: map[*reactor.Task]struct{}{},
	}
	for kind := range h.topics {
		h.topics[kind] = map[string]*topic{}
	}
	h.timer = hs.router.Loop.Every(hubTick, h.tick)
	hs.byKey[key] = h
	hs.audience.addHub(h)
	return h
}

func (h *hub) retain(key topicKey) *topic {
	t := h.topics[key.kind][key.name]
	if t == nil {
		t = newTopic(h, key)
		h.topics[key.kind][key.name] = t
		h.audience.add(key, tally{hubs: 1})
	}
	t.users++
	return t
}

func (h *hub) release(t *topic) {
	if t.users--; t.users > 0 {
		return
	}
	delete(h.topics[t.kind], t.name)
	h.usedAt = h.router.Loop.Now()
	h.audience.unplace(t)
	t.unsubscribing++
	for _, f := range h.feeds {
		f.unsubscribe(t)
	}
	h.unsubscribed(t)
}

// unsubscribed stops counting a topic that was released, once no node does.
func (h *hub) unsubscribed(t *topic) {
	if t.unsubscribing--; t.unsubscribing == 0 && t.users == 0 {
		h.audience.add(t.topicKey, tally{hubs: -1})
	}
}

func (h *hub) allTopics(yield func(*topic) bool) {
	for _, topics := range h.topics {
		for _, t := range topics {
			if !yield(t) {
				return
			}
		}
	}
}

func (h *hub) deliver(kind topicKind, name []byte, frame resp.Reply) {
	if t := h.topics[kind][string(name)]; t != nil {
		t.deliver(frame)
	}
}

func (h *hub) deliverMessage(frame resp.Reply) {
	if m := parseMessage(frame); string(m.verb) == "pmessage" {
		h.deliver(patternTopic, m.name, frame)
	} else {
		h.deliver(channelTopic, m.name, frame)
	}
}

// feed returns the feed from node, opening it if need be.
func (h *hub) feed(node *backend.Node) (*feed, error) {
	if f := h.feeds[node]; f != nil {
		return f, nil
	}
	if node == nil {
		return nil, outcome.ErrSlotUnserved
	}
	if h.resting(node) {
		return nil, outcome.ErrLinkClosed
	}
	f := &feed{hub: h, node: node, id: rand.Text(), topics: map[*topic]*feedCommand{}, markers: map[*topic]string{}}
	link, err := h.router.Listen(h.key.login, node, f.received, f.lost)
	if err != nil {
		return nil, err
	}
	f.link, h.feeds[node] = link, f
	f.send(&feedCommand{})
	return f, nil
}

func (h *hub) resting(node *backend.Node) bool { return h.router.Loop.Now() < h.retryAt[node] }

func (h *hub) rest(node *backend.Node) { h.retryAt[node] = h.router.Loop.Now() + feedRetry }

// forget drops a feed that has ended.
func (h *hub) forget(f *feed, cause error) {
	delete(h.feeds, f.node)
	if !f.answered || errors.Is(cause, outcome.ErrTimeout) {
		h.rest(f.node)
	}
	var unserved []*topic
	if core.LastingRejection(cause) != nil {
		unserved = slices.DeleteFunc(slices.Collect(h.allTopics), func(t *topic) bool { return !slices.Contains(h.needed(t), f.node) })
	}
	if h.home == f.node && h.homeMove == nil {
		h.home = nil
	}
	for t := range f.topics {
		if h.source(t) == f.node {
			h.audience.place(t, nil)
		}
	}
	for _, t := range unserved {
		t.followLogins()
	}
	h.reviewSoon()
}

// establish has the nodes confirm a client's subscriptions. A node is asked even if it
// serves them already: that checks the user's rights now, and flushes out older messages.
func (h *hub) establish(j *core.Job, groups [][]*topic) error {
	h.waiters[j.Task] = struct{}{}
	defer delete(h.waiters, j.Task)
	for _, group := range groups {
		if err := j.Retry(func() error { return h.ask(j, group) }); err != nil {
			return err
		}
	}
	topics := slices.Concat(groups...)
	for {
		switch cause := h.arrange(topics); {
		case h.covers(topics):
			return nil
		case errors.Is(cause, backend.ErrNoLease) || j.Now() >= j.Deadline:
			return outcome.Unavailable(cmp.Or(cause, outcome.ErrTimeout))
		}
		j.Task.WaitUntil(j.Now()+hubTick, func() bool { return h.covers(topics) })
	}
}

// ask makes one attempt at the topics' source.
func (h *hub) ask(j *core.Job, group []*topic) error {
	h.takeMap()
	first := group[0]
	f, err := h.feed(h.source(first))
	if err != nil {
		return err
	}
	c := f.subscribe(group, j.Task)
	for !c.done && h.source(first) == f.node && j.Now() < j.Deadline {
		j.Task.WaitUntil(j.Now()+hubTick, func() bool { return c.done })
	}
	if !c.done {
		return outcome.ErrTimeout
	}
	if refusal, refused := h.router.RefusalIn(c.refusal, first.slot, f.node); refused {
		return refusal
	}
	return cmp.Or(c.refusal.Err(), c.cause)
}

// subscribed acts on the outcome of a subscribing command.
func (h *hub) subscribed(f *feed, c *feedCommand) {
	for task := range h.waiters {
		task.Wake()
	}
	first := c.topics[0]
	if c.refusal == nil {
		for _, t := range c.topics {
			if h.recount(t); t.users > 0 && f.serves(t) && f.node == h.source(t) {
				h.place(t)
			}
		}
		return
	}
	h.unsettled = true
	if c.waiter != nil {
		return
	}
	switch refused, passes := h.router.RefusalIn(c.refusal, first.slot, f.node); {
	case passes && !refused.Wait && h.source(first) != f.node:
		h.reviewSoon()
	case passes || c.refusal.HasCode("BUSY"):
	case f.node != h.source(first):
		h.rest(f.node)
	case len(c.topics) > 1 && !f.link.Closed():
		// Only some of them may be forbidden.
		for _, t := range c.topics {
			if t.users > 0 {
				f.subscribe([]*topic{t}, nil)
			}
		}
	default:
		for _, t := range c.topics {
			t.abandon(errors.New(string(c.refusal.Text())))
		}
	}
}
