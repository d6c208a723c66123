// Package roster reads one node's account of who holds the slots at this
// moment. Commands that span the keyspace use it to prove that they reached
// every key, which a slot map from a moment ago cannot.
package roster

import (
	"fmt"
	"hash/fnv"
	"slices"
	"strconv"
	"strings"
)

const slotCount = 16384

// Slots is a set of hash slots.
type Slots [slotCount / 64]uint64

func (s *Slots) addRange(first, last int) {
	for word := first / 64; word <= last/64; word++ {
		low, high := max(first-64*word, 0), min(last-64*word, 63)
		s[word] |= ^uint64(0) << low & (^uint64(0) >> (63 - high))
	}
}

// Add puts other's slots in the set.
func (s *Slots) Add(other *Slots) {
	for i := range s {
		s[i] |= other[i]
	}
}

// Contains reports whether all of other's slots are in the set.
func (s *Slots) Contains(other *Slots) bool {
	for i := range s {
		if other[i]&^s[i] != 0 {
			return false
		}
	}
	return true
}

// Overlaps reports whether the sets have a slot in common.
func (s *Slots) Overlaps(other *Slots) bool {
	for i := range s {
		if other[i]&s[i] != 0 {
			return true
		}
	}
	return false
}

// Has reports whether slot is in the set.
func (s *Slots) Has(slot int) bool { return s[slot/64]>>(slot%64)&1 != 0 }

// Empty reports whether the set has no slot.
func (s *Slots) Empty() bool { return *s == Slots{} }

// Roster is the cluster as the node Self sees it. Nodes are named by their IDs.
type Roster struct {
	Self   string
	Master bool
	// Own is Self's slots, and Assigned everyone's.
	Own, Assigned Slots
	// Importing is the slots that Self is taking in key by key.
	Importing Slots
	// Holders are the nodes with slots.
	Holders []string
	// Masters and Replicas leave out the failed ones.
	Masters, Replicas []string
	// Sources and Targets are the other ends of Self's open migrations.
	Sources, Targets []string
	// TargetOf gives the target of each slot that is leaving Self.
	TargetOf map[int]string
	// Layout is a digest of which node holds which slots, the same in every process.
	Layout uint64
}

// Moving reports whether keys may be entering or leaving Self.
func (r *Roster) Moving() bool { return len(r.Sources)+len(r.Targets) > 0 }

// Assign records an unbroken run of slots, which must not adjoin another of the same node.
func (r *Roster) Assign(id string, first, last int) {
	r.Assigned.addRange(first, last)
	if id == r.Self && r.Master {
		r.Own.addRange(first, last)
	}
	r.Holders = including(r.Holders, id)
	digest := fnv.New64a()
	_, _ = fmt.Fprintf(digest, "%d-%d %s", first, last, id)
	r.Layout += digest.Sum64() // a sum, since nodes list each other in any order
}

func including(ids []string, id string) []string {
	if slices.Contains(ids, id) {
		return ids
	}
	return append(ids, id)
}

// Parse reads the text of a CLUSTER NODES reply.
func Parse(text string) (*Roster, error) {
	const id, flagList, firstSlot = 0, 2, 8
	r := &Roster{}
	for line := range strings.Lines(text) {
		fields := strings.Fields(line)
		if len(fields) < firstSlot {
			return nil, fmt.Errorf("short line %.100q", line)
		}
		flags := strings.Split(fields[flagList], ",")
		master := slices.Contains(flags, "master")
		if slices.Contains(flags, "myself") {
			r.Self, r.Master = fields[id], master
		}
		switch {
		case slices.Contains(flags, "fail"), slices.Contains(flags, "noaddr"), slices.Contains(flags, "handshake"):
		case master:
			r.Masters = append(r.Masters, fields[id])
		default:
			r.Replicas = append(r.Replicas, fields[id])
		}
		for _, slots := range fields[firstSlot:] {
			if !r.readSlots(fields[id], slots) {
				return nil, fmt.Errorf("bad slots %.100q", slots)
			}
		}
	}
	if r.Self == "" {
		return nil, fmt.Errorf("no line for the node itself in %.100q", text)
	}
	return r, nil
}

// readSlots takes "7", "7-9", "[7->-target]" or "[7-<-source]".
func (r *Roster) readSlots(id, slots string) (ok bool) {
	if leaving, target, found := strings.Cut(strings.Trim(slots, "[]"), "->-"); found {
		slot, err := strconv.Atoi(leaving)
		if r.TargetOf == nil {
			r.TargetOf = map[int]string{}
		}
		r.Targets, r.TargetOf[slot] = including(r.Targets, target), target
		return err == nil
	}
	if arriving, source, found := strings.Cut(strings.Trim(slots, "[]"), "-<-"); found {
		slot, err := strconv.Atoi(arriving)
		if err != nil || slot < 0 || slot >= slotCount {
			return false
		}
		r.Importing.addRange(slot, slot)
		r.Sources = including(r.Sources, source)
		return true
	}
	from, to, isRange := strings.Cut(slots, "-")
	if !isRange {
		to = from
	}
	first, firstErr := strconv.Atoi(from)
	last, lastErr := strconv.Atoi(to)
	if firstErr != nil || lastErr != nil || first > last || last >= slotCount {
		return false
	}
	r.Assign(id, first, last)
	return true
}
