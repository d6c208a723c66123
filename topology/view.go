package topology

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/slotway/slotway/internal/control"
	"github.com/slotway/slotway/internal/infotext"
)

var errNoSlots = errors.New("knows of no assigned slot: it was reset, or its cluster is not formed yet")

// view is the cluster as one node sees it.
type view struct {
	layout *Map   // without Server
	from   string // the address that was asked
	self   string // the ID of the node that answered, if known
	// epochs holds every known node's configuration epoch. It is nil when
	// CLUSTER NODES is denied, and currentEpoch is all there is to go by.
	epochs       map[string]uint64
	currentEpoch uint64
	// isolated is whether the node may be cut off from most masters.
	isolated bool
}

// fetchView asks for everything in one write, so that the node answers it all
// from one state.
func fetchView(ctx context.Context, client *control.Client, addr string) (*view, error) {
	pipe := client.Pipeline()
	slots, nodes, info := pipe.Do(ctx, "cluster", "slots"), pipe.ClusterNodes(ctx), pipe.ClusterInfo(ctx)
	_, err := pipe.Exec(ctx)
	if err != nil && (slots.Val() == nil || control.CauseOf(err) == control.Unreachable) {
		return nil, fmt.Errorf("%s: %w", control.CauseOf(err), err)
	}
	return parseView(addr, slots.Val(), nodes.Val(), info.Val())
}

// parseView combines the replies to CLUSTER SLOTS, NODES and INFO, of which the
// last two may be empty.
func parseView(from string, slots any, nodes, info string) (*view, error) {
	ranges, err := parseSlots(slots)
	if err != nil {
		return nil, fmt.Errorf("sent a malformed CLUSTER SLOTS reply: %w", err)
	}
	if len(ranges) == 0 {
		return nil, errNoSlots
	}
	members, err := parseMembers(nodes)
	if err != nil {
		return nil, fmt.Errorf("sent a malformed CLUSTER NODES reply: %w", err)
	}
	state := infotext.Fields(info)
	v := &view{layout: new(Map), from: from, isolated: state["cluster_state"] == "fail"}
	v.currentEpoch, _ = strconv.ParseUint(state["cluster_current_epoch"], 10, 64)
	v.addRanges(ranges)
	if len(members) > 0 {
		v.addMembers(members, ranges[0].nodes[0].style)
	}
	byID := func(a, b Node) int { return strings.Compare(a.ID, b.ID) }
	slices.SortFunc(v.layout.Spare, byID)
	for _, shard := range v.layout.Shards {
		slices.SortFunc(shard.Replicas, byID)
	}
	return v, nil
}

func (v *view) addRanges(ranges []slotRange) {
	m := v.layout
	position := make(map[string]int)
	for _, r := range ranges {
		master := r.nodes[0]
		if position[master.id] == 0 {
			shard := Shard{Master: master.node(v.from)}
			for _, replica := range r.nodes[1:] {
				shard.Replicas = append(shard.Replicas, replica.node(v.from))
			}
			m.Shards = append(m.Shards, shard)
			position[master.id] = len(m.Shards)
		}
		at := uint16(position[master.id])
		for slot := r.first; slot <= r.last; slot++ {
			m.shardAt[slot] = at
		}
	}
	for node := range m.nodes() {
		if node.Addr == v.from {
			v.self = node.ID
		}
	}
}

// addMembers adds what only CLUSTER NODES tells: epochs, failures, and the
// nodes that CLUSTER SLOTS leaves out.
func (v *view) addMembers(members map[string]member, style endpointStyle) {
	m := v.layout
	listed := make(map[string]*Shard)
	v.epochs = make(map[string]uint64, len(members))
	for node, shard := range m.nodes() {
		listed[node.ID] = shard
		v.epochs[node.ID] = 0 // known, even if CLUSTER NODES leaves it out
		node.Failed = members[node.ID].Failed
		if members[node.ID].NoAddr {
			node.Addr = ""
		}
	}
	for id, member := range members {
		v.epochs[id] = member.Epoch
		if member.Myself {
			v.self = id
		}
		if listed[id] != nil {
			continue
		}
		node := Node{ID: id, Addr: member.addr(style, v.from), Failed: member.Failed}
		if member.Master {
			m.Spare = append(m.Spare, node)
		} else if shard := listed[member.MasterID]; shard != nil && shard.Master.ID == member.MasterID {
			shard.Replicas = append(shard.Replicas, node)
		}
	}
	// Unlike cluster_state, this count stays good while one shard fails over.
	reachable := 0
	for _, shard := range m.Shards {
		if member := members[shard.Master.ID]; !member.Failed && !member.Suspected {
			reachable++
		}
	}
	v.isolated = reachable <= len(m.Shards)/2
}

// knows reports whether the view has heard of a node.
func (v *view) knows(id string) bool {
	if v.epochs != nil {
		_, ok := v.epochs[id]
		return ok
	}
	for node := range v.layout.nodes() {
		if node.ID == id {
			return true
		}
	}
	return false
}

// inherit keeps what an earlier view of the same cluster knew better.
func (v *view) inherit(earlier *view) {
	v.currentEpoch = max(v.currentEpoch, earlier.currentEpoch)
	for _, shard := range earlier.layout.Shards {
		if id := shard.Master.ID; v.epochs != nil && v.knows(id) {
			v.epochs[id] = max(v.epochs[id], earlier.epochs[id])
		}
	}
	zones := make(map[string]string)
	for node := range earlier.layout.nodes() {
		zones[node.ID] = node.Zone
	}
	for node := range v.layout.nodes() {
		node.Zone = cmp.Or(node.Zone, zones[node.ID])
	}
}
