package router

import (
	"cmp"
	"crypto/rand"
	"errors"
	"slices"
	"time"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/reactor"
	"github.com/slotway/slotway/internal/resp"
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

// hubKey tells a loop's hubs apart. MONITOR cannot be undone or mixed with
// subscriptions, so it has connections of its own.
type hubKey struct {
	login
	monitor bool
}

// hub is the subscriptions of one cluster user on one loop, and the feeds that
// carry them. Every node hears every PUBLISH, so those are taken from one node,
// the home. A shard channel is heard at its slot's master, and notifications
// wherever they arise.
type hub struct {
	router  *Router
	key     hubKey
	profile *backend.Profile
	topics  [topicKinds]map[string]*topic
	feeds   map[*backend.Node]*feed
	retryAt map[*backend.Node]time.Duration

	home     *backend.Node
	handover *handover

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

func (r *Router) hub(identity backend.Identity, monitor bool) *hub {
	key := hubKey{loginOf(identity), monitor}
	if h := r.hubs[key]; h != nil {
		return h
	}
	h := &hub{
		router:  r,
		key:     key,
		profile: r.pool.Acquire(backend.Identity{User: key.user, Password: key.password, Own: key.own, Protocol: resp.RESP3}),
		feeds:   map[*backend.Node]*feed{},
		retryAt: map[*backend.Node]time.Duration{},
		waiters: map[*reactor.Task]struct{}{},
	}
	for kind := range h.topics {
		h.topics[kind] = map[string]*topic{}
	}
	h.timer = r.loop.Every(hubTick, h.tick)
	r.hubs[key] = h
	r.shared.audience.addHub(h)
	return h
}

func (h *hub) hold(key topicKey) *topic {
	t := h.topics[key.kind][key.name]
	if t == nil {
		t = newTopic(h, key)
		h.topics[key.kind][key.name] = t
		h.router.shared.audience.add(key, tally{hubs: 1})
	}
	t.holds++
	return t
}

func (h *hub) release(t *topic) {
	if t.holds--; t.holds > 0 {
		return
	}
	delete(h.topics[t.kind], t.name)
	h.usedAt = h.router.loop.Now()
	h.router.shared.audience.unplace(t)
	t.unsubscribing++
	for _, f := range h.feeds {
		f.unsubscribe(t)
	}
	h.unsubscribed(t)
}

// unsubscribed stops counting a topic that was released, once no node does.
func (h *hub) unsubscribed(t *topic) {
	if t.unsubscribing--; t.unsubscribing == 0 && t.holds == 0 {
		h.router.shared.audience.add(t.topicKey, tally{hubs: -1})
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
		return nil, errSlotUnserved
	}
	if h.resting(node) {
		return nil, errLinkClosed
	}
	link, err := h.profile.Lease(node)
	if err != nil {
		return nil, err
	}
	f := &feed{hub: h, node: node, link: link, id: rand.Text(), topics: map[*topic]*feedCommand{}, markers: map[*topic]string{}}
	link.OnPush, link.OnLost = f.received, f.lost
	h.feeds[node] = f
	f.send(&feedCommand{})
	return f, nil
}

func (h *hub) resting(node *backend.Node) bool { return h.router.loop.Now() < h.retryAt[node] }

func (h *hub) rest(node *backend.Node) { h.retryAt[node] = h.router.loop.Now() + feedRetry }

// forget drops a feed that has ended.
func (h *hub) forget(f *feed, cause error) {
	delete(h.feeds, f.node)
	if !f.answered || errors.Is(cause, errTimeout) {
		h.rest(f.node)
	}
	var unserved []*topic
	if lastingRejection(cause) != nil {
		unserved = slices.DeleteFunc(slices.Collect(h.allTopics), func(t *topic) bool { return !slices.Contains(h.needed(t), f.node) })
	}
	if h.home == f.node && h.handover == nil {
		h.home = nil
	}
	for t := range f.topics {
		if h.source(t) == f.node {
			h.router.shared.audience.place(t, nil)
		}
	}
	for _, t := range unserved {
		t.followLogins()
	}
	h.reviewSoon()
}

// establish has the nodes confirm a client's subscriptions, and returns the
// error reply if they do not. A node is asked even if it serves them already:
// that checks the user's rights now, and flushes out older messages.
func (h *hub) establish(j *Job, groups [][]*topic) resp.Reply {
	h.waiters[j.task] = struct{}{}
	defer delete(h.waiters, j.task)
	for _, group := range groups {
		if failed := h.ask(j, group); failed != nil {
			return failed
		}
	}
	topics := slices.Concat(groups...)
	for {
		switch cause := h.arrange(topics); {
		case h.covers(topics):
			return nil
		case errors.Is(cause, backend.ErrNoLease):
			return unavailable(cause)
		case h.router.loop.Now() >= j.deadline:
			return unavailable(cmp.Or(cause, errTimeout))
		}
		j.task.WaitUntil(h.router.loop.Now()+hubTick, func() bool { return h.covers(topics) })
	}
}

func (h *hub) ask(j *Job, group []*topic) resp.Reply {
	r, first := h.router, group[0]
	for attempts := 0; ; attempts++ {
		h.survey()
		f, cause := h.feed(h.source(first))
		if cause == nil {
			c := f.subscribe(group, j.task)
			for !c.done && h.source(first) == f.node && r.loop.Now() < j.deadline {
				j.task.WaitUntil(r.loop.Now()+hubTick, func() bool { return c.done })
			}
			switch {
			case !c.done:
				cause = errTimeout
			case c.refusal != nil:
				refused, passes := r.refusalIn(c.refusal, first.slot, f.node)
				if !passes {
					return c.refusal
				}
				cause = refused.cause
			case c.cause != nil:
				cause = c.cause
			default:
				return nil
			}
		}
		if errors.Is(cause, backend.ErrNoLease) || !j.pause(attempts) {
			return unavailable(cause)
		}
	}
}

// subscribed acts on the outcome of a subscribing command.
func (h *hub) subscribed(f *feed, c *feedCommand) {
	for task := range h.waiters {
		task.Wake()
	}
	first := c.topics[0]
	if c.refusal == nil {
		for _, t := range c.topics {
			if h.recount(t); t.holds > 0 && f.serves(t) && f.node == h.source(t) {
				h.place(t)
			}
		}
		return
	}
	h.unsettled = true
	if c.waiter != nil {
		return
	}
	switch refused, passes := h.router.refusalIn(c.refusal, first.slot, f.node); {
	case passes && !refused.wait && h.source(first) != f.node:
		h.reviewSoon()
	case passes || c.refusal.HasCode("BUSY"):
	case f.node != h.source(first):
		h.rest(f.node)
	case len(c.topics) > 1 && !f.link.Closed():
		// Only some of them may be forbidden.
		for _, t := range c.topics {
			if t.holds > 0 {
				f.subscribe([]*topic{t}, nil)
			}
		}
	default:
		for _, t := range c.topics {
			t.abandon(errors.New(string(c.refusal.Text())))
		}
	}
}
