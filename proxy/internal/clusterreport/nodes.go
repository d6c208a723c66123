package clusterreport

import (
	"fmt"
	"iter"
	"slices"
	"strconv"
	"strings"

	"github.com/slotway/slotway/internal/admin"
	"github.com/slotway/slotway/internal/resp"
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

// NodeCounters starts the counters of a map's nodes, by address. The map may be nil.
func NodeCounters(cluster *topology.Map) (nodes map[string]*admin.NodeCounters, unservedSlots int) {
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

// NodeLines is the reply to PROXY NODES.
func NodeLines(layout admin.Topology) resp.Reply {
	var lines []resp.Reply
	add := func(node admin.Node, role, place string) {
		line := fmt.Sprintf("addr=%s role=%s %s health=%s latency_us=%.0f id=%s", node.Address, role, place, node.Health, node.LatencySeconds*1e6, node.ID)
		if node.Zone != "" {
			line += " zone=" + node.Zone
		}
		lines = append(lines, resp.Bulk(line))
	}
	for _, shard := range layout.Shards {
		add(shard.Master, roleMaster, "slots="+rangesText(shard.Slots))
		for _, replica := range shard.Replicas {
			add(replica, roleReplica, "master="+shard.Master.Address)
		}
	}
	for _, spare := range layout.Spare {
		add(spare, roleMaster, "slots=")
	}
	return resp.Array(lines...)
}

func rangesText(ranges [][2]int) string {
	texts := make([]string, len(ranges))
	for i, r := range ranges {
		if texts[i] = strconv.Itoa(r[0]); r[1] != r[0] {
			texts[i] += "-" + strconv.Itoa(r[1])
		}
	}
	return strings.Join(texts, ",")
}
