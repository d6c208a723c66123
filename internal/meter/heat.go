package meter

import (
	"cmp"
	"hash/maphash"
	"maps"
	"slices"
	"time"

	"github.com/slotway/slotway/internal/slotset"
)

const (
	slots = slotset.Slots

	// A tally follows keySets × keyWays keys.
	keySets    = 128
	keyWays    = 4
	maxKeySize = 256
)

var keySeed = maphash.MakeSeed()

// tally counts the uses of all slots and of the busiest keys, in bounded space.
type tally struct {
	slots [slots]uint32
	keys  [keySets][keyWays]keyCount
	used  bool
	span  time.Duration // once it is complete
}

type keyCount struct {
	hash uint64
	uses int
	// doubt is what the first sample only stood for. Any cold key may be sampled once.
	doubt int
	slot  int
	name  []byte // its start, in a buffer that the next key reuses
	size  int
}

// add counts a key. One that finds its set full wears down the least used of
// the set, and takes its place only when that is used up. So rare keys cannot
// displace a busy one.
func (t *tally) add(key []byte, slot, uses int) {
	t.used = true
	t.slots[slot] += uint32(uses)
	hash := maphash.Bytes(keySeed, key)
	set := &t.keys[hash%keySets]
	least := &set[0]
	for i := range set {
		if set[i].hash == hash {
			set[i].uses += uses
			return
		}
		if set[i].uses < least.uses {
			least = &set[i]
		}
	}
	if least.uses -= uses; least.uses < 0 {
		*least = keyCount{hash: hash, uses: -least.uses, doubt: -least.uses - 1, slot: slot, name: append(least.name[:0], key[:min(len(key), maxKeySize)]...), size: len(key)}
	}
}

// reset empties the tally, but keeps its buffers.
func (t *tally) reset() {
	t.used = false
	clear(t.slots[:])
	for i := range t.keys {
		for way := range t.keys[i] {
			t.keys[i][way] = keyCount{name: t.keys[i][way].name}
		}
	}
}

func (t *tally) addTo(heat *Heat, perSecond float64) {
	for slot, uses := range &t.slots {
		heat.Slots[slot] += float64(uses) * perSecond
	}
	if heat.keys == nil {
		heat.keys = map[uint64]HotKey{}
	}
	for i := range t.keys {
		for _, key := range t.keys[i] {
			if uses := key.uses - key.doubt; uses > 0 {
				heat.keys[key.hash] = HotKey{shortened(key.name, key.size), key.slot, heat.keys[key.hash].Rate + float64(uses)*perSecond}
			}
		}
	}
}

// Heat is the recent load on slots and keys, in uses per second.
type Heat struct {
	Slots [slots]float64
	keys  map[uint64]HotKey
}

// HotKey is a busy key. A long name is cut short.
type HotKey struct {
	Name string
	Slot int
	Rate float64
}

// HotKeys returns up to limit keys, the busiest first.
func (h *Heat) HotKeys(limit int) []HotKey {
	keys := slices.SortedFunc(maps.Values(h.keys), func(a, b HotKey) int {
		return cmp.Or(cmp.Compare(b.Rate, a.Rate), cmp.Compare(a.Name, b.Name))
	})
	return keys[:min(limit, len(keys))]
}

// HotSlots returns up to limit slots, the busiest first.
func (h *Heat) HotSlots(limit int) []int {
	var used []int
	for slot, rate := range &h.Slots {
		if rate > 0 {
			used = append(used, slot)
		}
	}
	slices.SortStableFunc(used, func(a, b int) int { return cmp.Compare(h.Slots[b], h.Slots[a]) })
	return used[:min(limit, len(used))]
}
