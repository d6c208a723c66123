package clusternodes

import (
	"fmt"
	"hash/fnv"
	"slices"

	"github.com/slotway/slotway/internal/slotset"
)

// View is the cluster as the node Self sees it at one moment. Commands that span
// the keyspace use it to prove that they reached every key, which a slot map from
// a moment ago cannot. Nodes are named by their IDs.
type View struct {
	Self   string
	Master bool
	// Own is Self's slots, and Assigned everyone's.
	Own, Assigned slotset.Set
	// Importing is the slots that Self is taking in key by key.
	Importing slotset.Set
	// Holders are the nodes with slots.
	Holders []string
	// Masters and Replicas leave out the failed ones.
	Masters, Replicas []string
	// Sources and Targets are the other ends of Self's open migrations.
	Sources, Targets []string
	// TargetOf gives the target of each slot that is leaving Self.
	TargetOf map[int]string
	// Layout is a digest of which node has which slots, the same in every process.
	// SCAN cursors depend on its value.
	Layout uint64
}

// Moving reports whether keys may be entering or leaving Self.
func (v *View) Moving() bool { return len(v.Sources)+len(v.Targets) > 0 }

// Assign records an unbroken run of slots, which must not adjoin another of the same node.
func (v *View) Assign(id string, first, last int) {
	v.Assigned.AddRange(first, last)
	if id == v.Self && v.Master {
		v.Own.AddRange(first, last)
	}
	v.Holders = including(v.Holders, id)
	digest := fnv.New64a()
	_, _ = fmt.Fprintf(digest, "%d-%d %s", first, last, id)
	v.Layout += digest.Sum64() // a sum, since nodes list each other in any order
}

func including(ids []string, id string) []string {
	if slices.Contains(ids, id) {
		return ids
	}
	return append(ids, id)
}

// ParseView reads the text of a CLUSTER NODES reply.
func ParseView(text string) (*View, error) {
	lines, err := Parse(text)
	if err != nil {
		return nil, err
	}
	v := &View{}
	for _, line := range lines {
		slots, err := line.Slots()
		if err != nil {
			return nil, err
		}
		v.addNode(line)
		v.addSlots(line.ID, slots)
	}
	if v.Self == "" {
		return nil, fmt.Errorf("no line for the node itself in %.100q", text)
	}
	return v, nil
}

func (v *View) addNode(line Line) {
	if line.Myself {
		v.Self, v.Master = line.ID, line.Master
	}
	switch {
	case line.Failed, line.NoAddr, line.Handshake:
	case line.Master:
		v.Masters = append(v.Masters, line.ID)
	default:
		v.Replicas = append(v.Replicas, line.ID)
	}
}

func (v *View) addSlots(id string, slots Slots) {
	for _, owned := range slots.Owned {
		v.Assign(id, owned.First, owned.Last)
	}
	for _, open := range slots.Migrating {
		if v.TargetOf == nil {
			v.TargetOf = map[int]string{}
		}
		v.Targets, v.TargetOf[open.Slot] = including(v.Targets, open.Peer), open.Peer
	}
	for _, open := range slots.Importing {
		v.Importing.Add(open.Slot)
		v.Sources = including(v.Sources, open.Peer)
	}
}
