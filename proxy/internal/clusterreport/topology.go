// Package clusterreport describes the cluster to operators, for /topology, the
// metrics and PROXY NODES. What that costs the nodes is the same, however many
// people look.
package clusterreport

import (
	"context"
	"strings"
	"sync"
	"time"

	"github.com/slotway/slotway/internal/admin"
	"github.com/slotway/slotway/topology"
)

const (
	// How long a report waits for nodes.
	nodeTimeout = time.Second
	// Masters are asked for their migrations this often at most, and less often in a large cluster.
	migrationsLifetime = 2 * time.Second
	lifetimePerShard   = 50 * time.Millisecond
	// The watcher goes on probing for longer than this after each question.
	probesLast = 50 * time.Second
)

// Reporter reports what a watcher knows. Any goroutine may call it, but Topology
// and Layout may wait for nodes, so no loop may call those.
type Reporter struct {
	watcher *topology.Watcher
	started time.Time

	mu              sync.Mutex
	healthAsked     time.Time
	migrationsAsked time.Time
	migrations      []admin.Migration
}

// New makes the Reporter of a proxy that began at started.
func New(watcher *topology.Watcher, started time.Time) *Reporter {
	return &Reporter{watcher: watcher, started: started}
}

// Topology is the document at /topology.
func (r *Reporter) Topology() admin.Topology {
	layout := r.Layout()
	layout.Migrations = r.openMigrations(len(layout.Shards))
	return layout
}

// Layout is Topology without the migrations.
func (r *Reporter) Layout() admin.Topology {
	r.awaitProbes()
	status := r.watcher.Status()
	t := admin.Topology{AgeSeconds: r.MapAge(status).Seconds(), Shards: []admin.Shard{}, Spare: []admin.Node{}}
	if status.LastError != nil {
		t.Error = status.LastError.Error()
	}
	cluster := status.Map
	if cluster == nil {
		return t
	}
	t.Server = strings.TrimSpace(cluster.Server.Name + " " + cluster.Server.Version)
	for m := range members(cluster) {
		switch node := r.describe(m.Node); {
		case m.shard < 0:
			t.Spare = append(t.Spare, node)
		case m.role == roleMaster:
			t.Shards = append(t.Shards, admin.Shard{Master: node, Replicas: []admin.Node{}})
		default:
			t.Shards[m.shard].Replicas = append(t.Shards[m.shard].Replicas, node)
		}
	}
	for slot := range topology.Slots {
		owner := cluster.ShardOf(slot)
		if owner < 0 {
			continue
		}
		if shard := &t.Shards[owner]; owner == cluster.ShardOf(slot-1) {
			shard.Slots[len(shard.Slots)-1][1] = slot
		} else {
			shard.Slots = append(shard.Slots, [2]int{slot, slot})
		}
	}
	return t
}

func (r *Reporter) describe(node topology.Node) admin.Node {
	probed, health := r.watcher.Health(node.ID), admin.Unknown
	switch {
	case node.Failed:
		health = admin.Failed
	case probed.Serving:
		health = admin.Fit
	case probed.Latency > 0:
		health = admin.Unfit
	}
	return admin.Node{ID: node.ID, Address: node.Addr, Zone: node.Zone, Health: health, LatencySeconds: probed.Latency.Seconds()}
}

// awaitProbes gives the first probes time to come back, since nodes are probed
// only while someone asks about them.
func (r *Reporter) awaitProbes() {
	cluster := r.watcher.Status().Map
	if cluster == nil {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	underWay := time.Since(r.healthAsked) < probesLast
	for r.healthAsked = time.Now(); !underWay && time.Since(r.healthAsked) < nodeTimeout; {
		underWay = true
		for m := range members(cluster) {
			if m.shard >= 0 && r.describe(m.Node).Health == admin.Unknown {
				underWay = false
			}
		}
		time.Sleep(nodeTimeout / 100)
	}
}

func (r *Reporter) openMigrations(shards int) []admin.Migration {
	r.mu.Lock()
	defer r.mu.Unlock()
	if time.Since(r.migrationsAsked) >= max(migrationsLifetime, time.Duration(shards)*lifetimePerShard) {
		ctx, cancel := context.WithTimeout(context.Background(), nodeTimeout)
		defer cancel()
		r.migrations = []admin.Migration{}
		for _, m := range r.watcher.Migrations(ctx) {
			r.migrations = append(r.migrations, admin.Migration(m))
		}
		r.migrationsAsked = time.Now()
	}
	return r.migrations
}

// MapAge counts from the proxy's start until there is a map.
func (r *Reporter) MapAge(status topology.Status) time.Duration {
	if status.Map == nil {
		return time.Since(r.started)
	}
	return time.Since(status.LastSuccess)
}
