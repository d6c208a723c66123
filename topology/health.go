package topology

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"
)

const (
	// probesPerSecond bounds the probes of all nodes together.
	probesPerSecond = 200
	probeBurst      = 50
)

// Health is what probing a node has shown.
type Health struct {
	// Serving is whether the node answered lately, is not loading and has the
	// role that the map gives it. A replica's link to the map's master is up.
	Serving bool
	// Orphaned is whether a replica would be Serving but for its link to the
	// master, which has been up before.
	Orphaned bool
	// Latency is the smoothed round trip.
	Latency time.Duration
	// CaughtUp is an instant before which every write that the master
	// acknowledged is on this node. It is zero when none is known.
	CaughtUp time.Time
}

// Health returns the latest findings on a shard's node, without locking or
// allocating. A shard is probed only while its nodes are asked about, so the
// first call, and the first after a minute without one, returns the zero Health.
func (w *Watcher) Health(id string) Health {
	node := (*w.prober.nodes.Load())[id]
	if node == nil {
		return Health{}
	}
	health := node.health.Load()
	if node.shard.want(); health == nil {
		return Health{}
	}
	return *health
}

// prober keeps one shardProbe for each shard of the map.
type prober struct {
	watcher *Watcher
	always  bool
	limit   *rate.Limiter
	nodes   atomic.Pointer[map[string]*nodeProbe] // replaced whole, never changed
	shards  map[string]*shardProbe                // by master ID; Run's goroutine only
}

func newProber(w *Watcher, always bool) *prober {
	p := &prober{watcher: w, always: always, limit: rate.NewLimiter(probesPerSecond, probeBurst)}
	p.nodes.Store(new(map[string]*nodeProbe))
	return p
}

// follow replaces the probes of the shards that differ in m.
func (p *prober) follow(ctx context.Context, m *Map) {
	previous := *p.nodes.Load()
	nodes := make(map[string]*nodeProbe)
	shards := make(map[string]*shardProbe)
	for _, shard := range m.Shards {
		members := append([]Node{shard.Master}, shard.Replicas...)
		probe := p.shards[shard.Master.ID]
		if probe != nil && slices.EqualFunc(probe.nodes, members, (*nodeProbe).watches) {
			delete(p.shards, shard.Master.ID)
		} else {
			probe = p.start(ctx, members, previous)
		}
		shards[shard.Master.ID] = probe
		for _, node := range probe.nodes {
			nodes[node.ID] = node
		}
	}
	for _, outdated := range p.shards {
		outdated.stop()
	}
	p.shards = shards
	p.nodes.Store(&nodes)
}

// start makes the probe of a shard, active if any of its members' was.
func (p *prober) start(ctx context.Context, members []Node, previous map[string]*nodeProbe) *shardProbe {
	ctx, stop := context.WithCancel(ctx)
	shard := &shardProbe{prober: p, stop: stop, wake: make(chan struct{}, 1), samples: make(chan sample)}
	for _, member := range members {
		node, was := &nodeProbe{Node: member, shard: shard}, previous[member.ID]
		shard.nodes = append(shard.nodes, node)
		if was != nil && was.watches(member) && was.shard.nodes[0].ID == members[0].ID {
			// Reads go on while another replica joins or leaves.
			node.health.Store(was.health.Load())
		}
		if p.always || was != nil && (was.shard.active.Load() || was.shard.wanted.Load()) {
			shard.want()
		}
	}
	p.watcher.tasks.Go(func() { shard.run(ctx) })
	return shard
}

// zone returns the zone that a node's INFO gave, if it was probed.
func (p *prober) zone(id string) string {
	if node := (*p.nodes.Load())[id]; node != nil {
		if zone := node.infoZone.Load(); zone != nil {
			return *zone
		}
	}
	return ""
}
