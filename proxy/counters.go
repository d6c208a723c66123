package proxy

import (
	"iter"
	"slices"

	"github.com/slotway/slotway/internal/admin"
	"github.com/slotway/slotway/topology"
)

// The roles of nodes, as metrics, /topology and PROXY NODES word them.
const (
	roleMaster  = "master"
	roleReplica = "replica"
)

// member is a node with its place in the map.
type member struct {
	topology.Node
	role  string
	shard int // -1 for a master without slots
}

// members yields the nodes of a map, which may be nil, shard by shard.
func members(cluster *topology.Map) iter.Seq[member] {
	var all []member
	if cluster != nil {
		for i, shard := range cluster.Shards {
			all = append(all, member{shard.Master, roleMaster, i})
			for _, replica := range shard.Replicas {
				all = append(all, member{replica, roleReplica, i})
			}
		}
		for _, spare := range cluster.Spare {
			all = append(all, member{spare, roleMaster, -1})
		}
	}
	return slices.Values(all)
}

// Counters implements admin.Source.
func (a adminSource) Counters() *admin.Counters {
	s := a.server
	status := s.watcher.Status()
	c := &admin.Counters{
		BlockedClients:  s.blockedClients.Load(),
		Connections:     s.lastClientID.Load(),
		MapAge:          s.mapAge(status),
		Refreshes:       status.Refreshes,
		FailedRefreshes: status.Failures,
	}
	c.Nodes, c.UnservedSlots = listNodes(status.Map)
	for _, w := range s.workers {
		w.loop.Call(func() { w.addCounters(c) })
	}
	c.Leases = max(c.LeaseLimit-s.freeLeases.Load(), 0)
	return c
}

func listNodes(cluster *topology.Map) (nodes map[string]*admin.NodeCounters, unservedSlots int) {
	if cluster == nil {
		return nil, topology.Slots
	}
	owned := make([]int, len(cluster.Shards))
	for slot := range topology.Slots {
		if shard := cluster.ShardOf(slot); shard >= 0 {
			owned[shard]++
		}
	}
	nodes, unservedSlots = map[string]*admin.NodeCounters{}, topology.Slots
	for m := range members(cluster) {
		// A failed node's address may since have gone to another.
		if m.Addr == "" || m.Failed && nodes[m.Addr] != nil {
			continue
		}
		node := &admin.NodeCounters{ID: m.ID, Role: m.role, Troubled: m.Failed}
		if m.role == roleMaster && m.shard >= 0 {
			node.Slots = owned[m.shard]
		}
		if nodes[m.Addr] = node; !m.Failed {
			unservedSlots -= node.Slots
		}
	}
	return nodes, unservedSlots
}

func (w *worker) addCounters(c *admin.Counters) {
	c.Merge(w.meter)
	c.Clients += int64(len(w.sessions))
	c.BufferedBytes += w.loop.Buffers.Lent()
	limits := &w.settings.Limits
	c.ClientLimit, c.LeaseLimit, c.BufferLimit = int64(limits.Clients), int64(limits.Leases), int64(limits.TotalBuffer)
	pool := w.router.Pool()
	for node, links := range pool.Nodes() {
		if listed := c.Nodes[node.Addr]; listed != nil {
			listed.Merge(&node.Traffic)
			listed.Links += links
			listed.Troubled = listed.Troubled || !pool.Healthy(node)
		}
	}
}
