package slotset

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func span(first, last int) *Set {
	var s Set
	s.AddRange(first, last)
	return &s
}

func TestARangeHasExactlyItsSlots(t *testing.T) {
	for _, r := range [][2]int{{0, 0}, {0, 63}, {1, 62}, {63, 64}, {64, 200}, {16383, 16383}, {0, 16383}} {
		set, oneByOne := span(r[0], r[1]), new(Set)
		for slot := range 16384 {
			inside := r[0] <= slot && slot <= r[1]
			require.Equal(t, inside, set.Has(slot), "slot %d of %v", slot, r)
			if inside {
				oneByOne.Add(slot)
			}
		}
		require.Equal(t, oneByOne, set)
	}
}

func TestSetsCompareAndMerge(t *testing.T) {
	set := span(0, 64)
	assert.True(t, set.Contains(span(63, 64)))
	assert.False(t, set.Contains(span(64, 65)))
	assert.True(t, set.Overlaps(span(64, 65)))
	assert.False(t, set.Overlaps(span(65, 16383)))
	assert.False(t, set.Empty())
	assert.True(t, new(Set).Empty())
	set.AddAll(span(65, 16383))
	assert.Equal(t, span(0, 16383), set)
}
