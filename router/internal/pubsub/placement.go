package pubsub

import (
	"cmp"
	"slices"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/router/internal/core"
	"github.com/slotway/slotway/router/internal/outcome"
	"github.com/slotway/slotway/topology"
)

// source is the node that a topic is first of all heard from, or nil.
func (h *hub) source(t *topic) *backend.Node {
	if t.kind != shardTopic {
		return h.home
	}
	master, _ := h.router.Master(t.slot)
	return master
}

// needed lists the nodes without which t misses messages.
func (h *hub) needed(t *topic) []*backend.Node {
	nodes := []*backend.Node{h.source(t)}
	if t.kind != shardTopic && h.homeMove != nil {
		nodes = append(nodes, h.homeMove.to.node)
	}
	if t.nodeLocal {
		nodes = append(nodes, h.masters...)
	}
	return nodes
}

// wanted adds the nodes that may become masters before the map says so.
func (h *hub) wanted(t *topic) []*backend.Node {
	if t.nodeLocal && t.kind != monitorTopic {
		return append(h.needed(t), h.standbys...)
	}
	return h.needed(t)
}

func (h *hub) covers(topics []*topic) bool {
	for _, t := range topics {
		for _, node := range h.needed(t) {
			if !h.feeds[node].serves(t) {
				return false
			}
		}
	}
	return true
}

// place lets a shard channel's publishers go on at its source. The master before
// it first gets time to drop the channel, which it does behind its last message.
// One that has become a replica has stood in, and would now repeat the source.
func (h *hub) place(t *topic) {
	if t.kind != shardTopic {
		return
	}
	source, now := h.source(t), h.router.Loop.Now()
	for node, f := range h.feeds {
		switch {
		case node == source || f.topics[t] == nil:
		case f.replica || !f.lively() || !f.topics[t].done:
			f.unsubscribe(t)
		case now < cmp.Or(t.overlapSince, now)+core.BusGrace:
			t.overlapSince, h.unsettled = cmp.Or(t.overlapSince, now), true
			return
		}
	}
	t.overlapSince = 0
	h.audience.place(t, source)
}

// arrange subscribes topics wherever they are wanted and not yet asked for. It
// returns why a needed node could not be asked, if one could not.
func (h *hub) arrange(topics []*topic) (cause error) {
	missing := map[*feed][]*topic{}
	for _, t := range topics {
		for _, node := range h.wanted(t) {
			f, err := h.feed(node)
			if err != nil || f.topics[t] == nil && h.resting(node) {
				if h.unsettled = true; cause == nil && slices.Contains(h.needed(t), node) {
					cause = err
				}
			} else if queued := missing[f]; f.topics[t] == nil && (len(queued) == 0 || queued[len(queued)-1] != t) {
				missing[f] = append(queued, t)
			}
		}
	}
	for f, topics := range missing {
		for _, group := range inCommands(topics) {
			for batch := range slices.Chunk(group, restoreBatch) {
				f.subscribe(batch, nil)
			}
		}
	}
	return cause
}

// takeMap takes in a new map, and finds a home if there is none.
func (h *hub) takeMap() {
	r := h.router
	if h.cluster != r.Cluster {
		h.cluster, h.unsettled, h.reviewAt = r.Cluster, true, 0
		h.masters, h.standbys = nil, appendUsable(r, nil, r.Cluster.Spare...)
		for _, s := range r.Cluster.Shards {
			h.masters, h.standbys = appendUsable(r, h.masters, s.Master), appendUsable(r, h.standbys, s.Replicas...)
		}
	}
	if h.handovers != r.Handovers() && len(h.topics[shardTopic]) > 0 {
		h.handovers, h.unsettled, h.reviewAt = r.Handovers(), true, 0
	}
	if h.home == nil {
		h.home = h.bestHome()
	}
}

func appendUsable(r *core.Router, nodes []*backend.Node, listed ...topology.Node) []*backend.Node {
	for _, node := range listed {
		if node.Addr != "" && !node.Failed {
			nodes = append(nodes, r.Pool.Node(node.Addr))
		}
	}
	return nodes
}

// bestHome is the first master that seems well. That is normally the one that
// PUBLISH goes to, so while the home is down nothing is published.
func (h *hub) bestHome() *backend.Node {
	for _, node := range h.masters {
		if f := h.feeds[node]; !h.resting(node) && (f == nil || f.silence() < feedPatience) {
			return node
		}
	}
	return nil
}

func (h *hub) reviewSoon() {
	h.unsettled, h.reviewAt = true, 0
	if h.timer.Running() {
		h.timer.Reset(0)
	}
}

func (h *hub) tick() {
	r := h.router
	h.takeMap()
	for _, f := range h.feeds {
		switch silence := f.silence(); {
		case silence > max(r.Settings.Timeout, feedPatience):
			f.close(outcome.ErrTimeout)
		case silence >= feedPatience:
			h.unsettled = true
			r.Refresh()
		case len(f.owed) == 0 && r.Loop.Now()-f.heard >= feedHeartbeat:
			f.send(&feedCommand{})
		}
	}
	if !slices.ContainsFunc(h.topics[:], func(topics map[string]*topic) bool { return len(topics) > 0 }) {
		if r.Loop.Now()-h.usedAt >= hubLinger && h.homeMove == nil {
			h.close()
		}
		return
	}
	h.keepMapFresh()
	h.reviewOwnership()
	h.considerMoving()
	if h.unsettled && r.Loop.Now() >= h.reviewAt {
		h.review()
	}
}

// review brings the nodes' subscriptions in line with the map, making the new
// ones before it breaks the old, and gives up on those that stay broken.
func (h *hub) review() {
	h.takeMap()
	now, topics := h.router.Loop.Now(), slices.Collect(h.allTopics)
	h.unsettled, h.reviewAt = false, now+reviewInterval
	_ = h.arrange(topics) // what it cannot do shows as a topic that is not covered
	for i, t := range topics {
		switch {
		case t.users == 0: // its last client has just been closed
		case h.covers(topics[i : i+1]):
			t.deafSince = 0
			h.recount(t)
			h.place(t)
			wanted := h.wanted(t)
			for node, f := range h.feeds {
				if t.kind != shardTopic && !slices.Contains(wanted, node) {
					f.unsubscribe(t)
				}
			}
		case t.deafSince == 0:
			t.deafSince, h.unsettled = now, true
		default:
			h.unsettled = true
			if now-t.deafSince > h.router.Settings.Timeout {
				t.deafSince = 0
				t.abandon(errNotRestored)
			}
		}
	}
	for node, f := range h.feeds {
		switch {
		case len(f.topics) > 0 || node == h.home || slices.Contains(h.masters, node):
		case len(f.owed) > 0 && f.lively():
			h.unsettled = true
		default:
			f.close(outcome.ErrLinkClosed)
		}
	}
}

func (h *hub) close() {
	h.timer.Stop()
	for _, f := range h.feeds {
		f.close(outcome.ErrLinkClosed)
	}
	delete(h.byKey, h.key)
	h.audience.removeHub(h)
}
