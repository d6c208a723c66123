// Package slotset is a set of hash slots, one bit each.
package slotset

// Slots is the number of hash slots in a cluster.
const Slots = 16384

// Set is empty as its zero value. Its methods take only slots from 0 to 16383.
type Set [Slots / 64]uint64

// Add puts slot in the set.
func (s *Set) Add(slot int) { s[slot/64] |= 1 << (slot % 64) }

// AddRange puts the slots from first to last, both included, in the set.
func (s *Set) AddRange(first, last int) {
	for word := first / 64; word <= last/64; word++ {
		low, high := max(first-64*word, 0), min(last-64*word, 63)
		s[word] |= ^uint64(0) << low & (^uint64(0) >> (63 - high))
	}
}

// AddAll puts other's slots in the set.
func (s *Set) AddAll(other *Set) {
	for i := range s {
		s[i] |= other[i]
	}
}

// Has reports whether slot is in the set.
func (s *Set) Has(slot int) bool { return s[slot/64]>>(slot%64)&1 != 0 }

// Contains reports whether all of other's slots are in the set.
func (s *Set) Contains(other *Set) bool {
	for i := range s {
		if other[i]&^s[i] != 0 {
			return false
		}
	}
	return true
}

// Overlaps reports whether the sets have a slot in common.
func (s *Set) Overlaps(other *Set) bool {
	for i := range s {
		if other[i]&s[i] != 0 {
			return true
		}
	}
	return false
}

// Empty reports whether the set has no slot.
func (s *Set) Empty() bool { return *s == Set{} }
