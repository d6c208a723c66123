package proxy

import (
	"context"
	"strings"
	"sync"
	"time"

	"github.com/slotway/slotway/internal/admin"
	"github.com/slotway/slotway/topology"
)

const (
	// How long an onlooker waits for nodes.
	inquiryPatience = time.Second
	// Masters are asked for their migrations this often at most, and less often in a large cluster.
	migrationsLifetime = 2 * time.Second
	lifetimePerShard   = 50 * time.Millisecond
	// The watcher goes on probing for longer than this after each question.
	probesLast = 50 * time.Second
)

// inquiry keeps the cost to the nodes the same, however many people look.
type inquiry struct {
	sync.Mutex
	healthAsked     time.Time
	migrationsAsked time.Time
	migrations      []admin.Migration
}

// Topology implements admin.Source.
func (a adminSource) Topology() admin.Topology {
	layout := a.layout()
	layout.Migrations = a.migrations(len(layout.Shards))
	return layout
}

// layout is Topology without the migrations.
func (a adminSource) layout() admin.Topology {
	a.awaitProbes()
	status := a.server.watcher.Status()
	t := admin.Topology{AgeSeconds: a.server.mapAge(status).Seconds(), Shards: []admin.Shard{}, Spare: []admin.Node{}}
	if status.LastError != nil {
		t.Error = status.LastError.Error()
	}
	cluster := status.Map
	if cluster == nil {
		return t
	}
	t.Server = strings.TrimSpace(cluster.Server.Name + " " + cluster.Server.Version)
	for m := range members(cluster) {
		switch node := a.describe(m.Node); {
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

func (a adminSource) describe(node topology.Node) admin.Node {
	probed, health := a.server.watcher.Health(node.ID), admin.Unknown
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
func (a adminSource) awaitProbes() {
	q, cluster := &a.server.inquiry, a.server.watcher.Status().Map
	if cluster == nil {
		return
	}
	q.Lock()
	defer q.Unlock()
	underWay := time.Since(q.healthAsked) < probesLast
	for q.healthAsked = time.Now(); !underWay && time.Since(q.healthAsked) < inquiryPatience; {
		underWay = true
		for m := range members(cluster) {
			if m.shard >= 0 && a.describe(m.Node).Health == admin.Unknown {
				underWay = false
			}
		}
		time.Sleep(inquiryPatience / 100)
	}
}

func (a adminSource) migrations(shards int) []admin.Migration {
	q := &a.server.inquiry
	q.Lock()
	defer q.Unlock()
	if time.Since(q.migrationsAsked) >= max(migrationsLifetime, time.Duration(shards)*lifetimePerShard) {
		ctx, cancel := context.WithTimeout(context.Background(), inquiryPatience)
		defer cancel()
		q.migrations = []admin.Migration{}
		for _, m := range a.server.watcher.Migrations(ctx) {
			q.migrations = append(q.migrations, admin.Migration(m))
		}
		q.migrationsAsked = time.Now()
	}
	return q.migrations
}

// mapAge counts from the proxy's start until there is a map.
func (s *Server) mapAge(status topology.Status) time.Duration {
	if status.Map == nil {
		return time.Since(s.started)
	}
	return time.Since(status.LastSuccess)
}
