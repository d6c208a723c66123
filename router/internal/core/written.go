package core

import (
	"math/bits"
	"slices"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/router/internal/outcome"
	"github.com/slotway/slotway/topology"
)

// writtenSlots remembers where a client has written, in a few words. A slot
// counts if both its range and its shard are marked, so none is missed, and
// while slots stay put no other shard is included.
type writtenSlots struct {
	cluster *topology.Map // at the first write
	shards  uint64        // by index in cluster, modulo 64
	ranges  [topology.Slots / slotsPerRange / 64]uint64
	asked   []*backend.Node // took writes for slots that they did not own yet
}

func (w *writtenSlots) note(cluster *topology.Map, slot int) {
	if w.cluster == nil {
		w.cluster = cluster
	}
	if slot < 0 {
		w.shards = ^uint64(0)
		for i := range w.ranges {
			w.ranges[i] = ^uint64(0)
		}
		return
	}
	if bits.OnesCount64(w.shards) < len(w.cluster.Shards) {
		w.shards |= w.shardBit(slot)
	} else {
		w.shards = ^uint64(0) // all are marked, so spare the look-up
	}
	w.ranges[slot/slotsPerRange/64] |= 1 << (slot / slotsPerRange % 64)
}

func (w *writtenSlots) shardBit(slot int) uint64 { return 1 << (uint(w.cluster.ShardOf(slot)) % 64) }

func (w *writtenSlots) has(slot int) bool {
	return w.ranges[slot/slotsPerRange/64]&(1<<(slot/slotsPerRange%64)) != 0 && w.shards&w.shardBit(slot) != 0
}

func (w *writtenSlots) noteAsked(node *backend.Node) {
	if !slices.Contains(w.asked, node) {
		w.asked = append(w.asked, node)
	}
}

// WrittenMasters lists the masters that have the client's writes, or all if it
// made none. crashed says that one which took some has failed and been replaced.
func (p *Pipeline) WrittenMasters() (masters []*backend.Node, crashed bool, err error) {
	r, written := p.Router, &p.written
	var previous *shard
	for slot, owner := range r.owners {
		if owner == previous || written.cluster != nil && !written.has(slot) {
			continue
		}
		previous = owner
		master, err := r.Master(slot)
		if err != nil && written.cluster != nil {
			return nil, false, err
		}
		if err == nil && !slices.Contains(masters, master) {
			masters = append(masters, master)
		}
		crashed = crashed || written.cluster != nil && r.crashedSince(written.cluster, slot)
	}
	for _, node := range written.asked {
		importing := slices.ContainsFunc(r.Cluster.Spare, func(spare topology.Node) bool { return spare.Addr == node.Addr && !spare.Failed })
		if (importing || r.byMaster[node] != nil) && !slices.Contains(masters, node) {
			masters = append(masters, node)
		}
	}
	if len(masters) == 0 {
		return nil, false, outcome.ErrSlotUnserved
	}
	return masters, crashed, nil
}

func (r *Router) crashedSince(cluster *topology.Map, slot int) bool {
	shard := cluster.ShardOf(slot)
	if shard < 0 {
		return false
	}
	master := r.Pool.Node(cluster.Shards[shard].Master.Addr)
	return r.byMaster[master] == nil && !r.Pool.Healthy(master)
}

// HasWritten reports a write since the client connected, or since ForgetWrites.
func (p *Pipeline) HasWritten() bool { return p.written.cluster != nil }

// ForgetWrites is for when the client has been told that they may be lost.
func (p *Pipeline) ForgetWrites() { p.written = writtenSlots{} }
