package reclaim

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestCollectsEverMoreRarelyAfterABurstAndNeverForASmallHeap(t *testing.T) {
	var plan schedule
	dueAt := func(h heap) (ticks []int) {
		for tick := range 50 {
			if plan.due(h) {
				ticks = append(ticks, tick)
			}
		}
		return ticks
	}
	assert.Equal(t, []int{1, 2, 4, 8, 16, 32, 48}, dueAt(heap{resident: 1 << 30, everAllocated: 1 << 30}))
	assert.Empty(t, dueAt(heap{resident: 1 << 20, everAllocated: 2 << 30}))
}
