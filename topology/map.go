package topology

import (
	"iter"
	"slices"
)

// Node is one server of the cluster.
type Node struct {
	ID string
	// Addr is the announced host:port, with an IPv6 host in brackets. It is
	// empty when the node has no usable endpoint.
	Addr string
	// Zone is the announced availability zone, if any.
	Zone string
	// Failed is whether the cluster has agreed that the node is down.
	Failed bool
}

// Shard is a master that owns slots, and its replicas ordered by ID, failed
// ones included.
type Shard struct {
	Master   Node
	Replicas []Node
}

// Map is the cluster at one moment. It is shared and must not be changed.
type Map struct {
	// Shards is ordered by each shard's lowest slot.
	Shards []Shard
	// Spare lists the masters that own no slot, though they may be importing one.
	Spare  []Node
	Server Server

	// shardAt holds each slot's index into Shards plus one; zero is unowned.
	shardAt [Slots]uint16
}

// ShardOf returns the index into Shards of the slot's owner, or -1.
func (m *Map) ShardOf(slot int) int {
	if uint(slot) >= Slots {
		return -1
	}
	return int(m.shardAt[slot]) - 1
}

// ownerOf returns the ID of the slot's master, or "".
func (m *Map) ownerOf(slot int) string {
	if i := m.ShardOf(slot); i >= 0 {
		return m.Shards[i].Master.ID
	}
	return ""
}

// covered counts the slots that have an owner.
func (m *Map) covered() (n int) {
	for _, shard := range &m.shardAt {
		if shard != 0 {
			n++
		}
	}
	return n
}

// nodes yields every node with its shard, which is nil for a spare.
func (m *Map) nodes() iter.Seq2[*Node, *Shard] {
	return func(yield func(*Node, *Shard) bool) {
		for i := range m.Shards {
			shard := &m.Shards[i]
			if !yield(&shard.Master, shard) {
				return
			}
			for j := range shard.Replicas {
				if !yield(&shard.Replicas[j], shard) {
					return
				}
			}
		}
		for i := range m.Spare {
			if !yield(&m.Spare[i], nil) {
				return
			}
		}
	}
}

func (m *Map) sameOwners(o *Map) bool {
	return m.shardAt == o.shardAt &&
		slices.EqualFunc(m.Shards, o.Shards, func(a, b Shard) bool { return a.Master.ID == b.Master.ID })
}

func (m *Map) equal(o *Map) bool {
	return m.shardAt == o.shardAt && m.Server == o.Server && slices.Equal(m.Spare, o.Spare) &&
		slices.EqualFunc(m.Shards, o.Shards, func(a, b Shard) bool {
			return a.Master == b.Master && slices.Equal(a.Replicas, b.Replicas)
		})
}
