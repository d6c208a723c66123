package tracking

import (
	"time"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/slotset"
	"github.com/slotway/slotway/router/internal/outcome"
	"github.com/slotway/slotway/topology"
)

const (
	upkeepInterval = time.Second
	// A node that ignores a probe this long may be keeping changes from the client.
	feedSilence = 1500 * time.Millisecond
)

// reviewMap follows a new map. A node reports the keys that leave it, but not one
// that was read as missing and is then made where its slot has gone.
func (ts *Trackers) reviewMap(bool) {
	if len(ts.all) == 0 {
		return
	}
	owned := map[*backend.Node]*slotset.Set{}
	for slot := range topology.Slots {
		if master, err := ts.router.Master(slot); err == nil {
			if owned[master] == nil {
				owned[master] = &slotset.Set{}
			}
			owned[master].Add(slot)
		}
	}
	for _, t := range ts.all {
		for node, f := range t.feeds {
			if slots := owned[node]; f.used && (slots == nil || !slots.Contains(&f.slots)) {
				t.invalidateAll()
			}
		}
		if t.Broadcast {
			t.coverMasters()
		}
	}
}

// redirected is reviewMap for one slot.
func (ts *Trackers) redirected(slot int, to *backend.Node, moved bool) {
	if !moved {
		return
	}
	for _, t := range ts.all {
		for node, f := range t.feeds {
			if node != to && f.slots.Has(slot) {
				t.invalidateAll()
			}
		}
	}
}

// coverMasters opens a feed from each master that seems well and has none.
func (t *tracker) coverMasters() {
	r := t.pipeline.Router
	for master := range r.Masters {
		if r.Pool.Healthy(master) {
			t.feed(master)
		}
	}
}

// keepUp finds the silent nodes, and gives up the feeds that have no use any more.
func (t *tracker) keepUp() {
	p := t.pipeline
	r := p.Router
	now, timeout := r.Loop.Now(), r.Settings.Timeout
	for node, f := range t.feeds {
		// Closing a feed under a write would leave that write's outcome unknown.
		idle := p.Idle() || now-f.lastUsed > timeout
		switch quiet := now - f.quietSince; {
		case !r.IsMaster(node) && idle:
			f.end(errFeedClosed)
			delete(t.feeds, node)
		case f.unanswered == 0:
			f.probe()
		case quiet > feedSilence && idle:
			f.end(outcome.ErrTimeout)
		case quiet > feedSilence && f.ready:
			t.invalidateAll()
		}
	}
	// Without a broadcast, a node has nothing to report until it is read again.
	if t.Broadcast {
		t.coverMasters()
	}
}
