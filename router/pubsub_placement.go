package router

import (
	"cmp"
	"slices"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/topology"
)

// source is the node that a topic is first of all heard from, or nil.
func (h *hub) source(t *topic) *backend.Node {
	if t.kind != shardTopic {
		return h.home
	}
	master, _ := h.router.master(t.slot)
	return master
}

// needed lists the nodes without which t misses messages.
func (h *hub) needed(t *topic) []*backend.Node {
	nodes := []*backend.Node{h.source(t)}
	if t.kind != shardTopic && h.handover != nil {
		nodes = append(nodes, h.handover.to.node)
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
	source, now := h.source(t), h.router.loop.Now()
	for node, f := range h.feeds {
		switch {
		case node == source || f.topics[t] == nil:
		case f.replica || !f.lively() || !f.topics[t].done:
			f.unsubscribe(t)
		case now < cmp.Or(t.overlapSince, now)+busGrace:
			t.overlapSince, h.unsettled = cmp.Or(t.overlapSince, now), true
			return
		}
	}
	t.overlapSince = 0
	h.router.shared.audience.place(t, source)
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

// survey takes in a new map, and finds a home if there is none.
func (h *hub) survey() {
	r := h.router
	if h.cluster != r.cluster {
		h.cluster, h.unsettled, h.reviewAt = r.cluster, true, 0
		h.masters, h.standbys = nil, r.appendUsable(nil, r.cluster.Spare...)
		for _, s := range r.cluster.Shards {
			h.masters, h.standbys = r.appendUsable(h.masters, s.Master), r.appendUsable(h.standbys, s.Replicas...)
		}
	}
	if h.handovers != r.handovers && len(h.topics[shardTopic]) > 0 {
		h.handovers, h.unsettled, h.reviewAt = r.handovers, true, 0
	}
	if h.home == nil {
		h.home = h.bestHome()
	}
}

func (r *Router) appendUsable(nodes []*backend.Node, listed ...topology.Node) []*backend.Node {
	for _, node := range listed {
		if usable(node) {
			nodes = append(nodes, r.pool.Node(node.Addr))
		}
	}
	return nodes
}

func usable(node topology.Node) bool { return node.Addr != "" && !node.Failed }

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
	h.survey()
	for _, f := range h.feeds {
		switch silence := f.silence(); {
		case silence > max(r.settings.Timeout, feedPatience):
			f.close(errTimeout)
		case silence >= feedPatience:
			h.unsettled = true
			r.refresh()
		case len(f.owed) == 0 && r.loop.Now()-f.heard >= feedHeartbeat:
			f.send(&feedCommand{})
		}
	}
	if !slices.ContainsFunc(h.topics[:], func(topics map[string]*topic) bool { return len(topics) > 0 }) {
		if r.loop.Now()-h.usedAt >= hubLinger && h.handover == nil {
			h.close()
		}
		return
	}
	r.keepMapFresh()
	h.reviewOwnership()
	h.considerMoving()
	if h.unsettled && r.loop.Now() >= h.reviewAt {
		h.review()
	}
}

// review brings the nodes' subscriptions in line with the map, making the new
// ones before it breaks the old, and gives up on those that stay broken.
func (h *hub) review() {
	h.survey()
	now, topics := h.router.loop.Now(), slices.Collect(h.allTopics)
	h.unsettled, h.reviewAt = false, now+reviewInterval
	_ = h.arrange(topics) // what it cannot do shows as a topic that is not covered
	for i, t := range topics {
		switch {
		case t.holds == 0: // its last client has just been closed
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
			if now-t.deafSince > h.router.settings.Timeout {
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
			f.close(errLinkClosed)
		}
	}
}

func (h *hub) close() {
	h.timer.Stop()
	for _, f := range h.feeds {
		f.close(errLinkClosed)
	}
	h.profile.Release()
	delete(h.router.hubs, h.key)
	h.router.shared.audience.removeHub(h)
}
