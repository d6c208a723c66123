package router

import (
	"time"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/topology"
)

const (
	upkeepInterval = time.Second
	// A node that ignores a probe this long may be keeping changes from the client.
	feedSilence = 1500 * time.Millisecond
)

// slotSet has one bit per slot.
type slotSet [topology.Slots / 64]uint64

func (s *slotSet) add(slot int) { s[slot/64] |= 1 << (slot % 64) }

func (s *slotSet) has(slot int) bool { return s[slot/64]&(1<<(slot%64)) != 0 }

func (s *slotSet) within(other *slotSet) bool {
	for i, word := range s {
		if word&^other[i] != 0 {
			return false
		}
	}
	return true
}

// reviewTrackers follows a new map. A node reports the keys that leave it, but
// not one that was read as missing and is then made where its slot has gone.
func (r *Router) reviewTrackers() {
	if len(r.trackers) == 0 {
		return
	}
	owned := map[*backend.Node]*slotSet{}
	for slot, owner := range r.owners {
		if owner != nil {
			if owned[owner.master] == nil {
				owned[owner.master] = &slotSet{}
			}
			owned[owner.master].add(slot)
		}
	}
	for t := range r.trackers {
		for node, f := range t.feeds {
			if slots := owned[node]; f.used && (slots == nil || !f.slots.within(slots)) {
				t.invalidateAll()
			}
		}
		if t.Broadcast {
			t.coverMasters()
		}
	}
}

// slotMoved is reviewTrackers for one slot that a redirect has placed at master.
func (r *Router) slotMoved(slot int, master *backend.Node) {
	for t := range r.trackers {
		for node, f := range t.feeds {
			if node != master && f.slots.has(slot) {
				t.invalidateAll()
			}
		}
	}
}

// coverMasters opens a feed from each master that seems well and has none.
func (t *tracker) coverMasters() {
	r := t.pipeline.router
	for _, s := range r.shards {
		if s.master != nil && r.pool.Healthy(s.master) {
			t.feed(s.master)
		}
	}
}

// keepUp finds the silent nodes, and gives up the feeds that have no use any more.
func (t *tracker) keepUp() {
	p := t.pipeline
	r := p.router
	now, timeout := r.loop.Now(), r.settings.Timeout
	for node, f := range t.feeds {
		// Closing a feed under a write would leave that write's outcome unknown.
		idle := p.calls == 0 || now-f.lastUsed > timeout
		switch quiet := now - f.quietSince; {
		case r.byMaster[node] == nil && idle:
			f.end(errFeedClosed)
			delete(t.feeds, node)
		case f.unanswered == 0:
			f.probe()
		case quiet > feedSilence && idle:
			f.end(errTimeout)
		case quiet > feedSilence && f.ready:
			t.invalidateAll()
		}
	}
	// Without a broadcast, a node has nothing to report until it is read again.
	if t.Broadcast {
		t.coverMasters()
	}
}
