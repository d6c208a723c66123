// Package reclaim returns a burst's memory to the system. Go collects only as a
// program allocates, or every two minutes, and forwarding allocates nothing.
package reclaim

import (
	"context"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

const (
	tick = time.Second
	// A heap smaller than this is not worth a collection.
	smallHeap = 32 << 20
	// With more than this allocated in a tick, the burst is still going on.
	burstBytes = 4 << 20
	// Memory may be let go long after it was taken, so collections repeat while
	// the heap is large, ever more rarely down to one in this many ticks.
	longestWait = 16
)

// Run works until ctx ends. It acts on the whole process, so only main calls it.
func Run(ctx context.Context) {
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	var plan schedule
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		if plan.due(readHeap()) {
			debug.FreeOSMemory()
		}
	}
}

// heap is the runtime's account of its memory, in bytes.
type heap struct{ resident, everAllocated uint64 }

func readHeap() heap {
	samples := []metrics.Sample{
		{Name: "/gc/heap/allocs:bytes"},
		{Name: "/memory/classes/heap/objects:bytes"},
		{Name: "/memory/classes/heap/unused:bytes"},
		{Name: "/memory/classes/heap/free:bytes"},
	}
	metrics.Read(samples)
	h := heap{everAllocated: samples[0].Value.Uint64()}
	for _, sample := range samples[1:] {
		h.resident += sample.Value.Uint64()
	}
	return h
}

type schedule struct {
	allocated  uint64
	quietTicks int
}

// due takes one tick's reading, and says whether to collect.
func (s *schedule) due(h heap) bool {
	burst := h.everAllocated-s.allocated > burstBytes
	if s.allocated = h.everAllocated; burst || h.resident < smallHeap {
		s.quietTicks = 0
		return false
	}
	s.quietTicks++
	return s.quietTicks&(s.quietTicks-1) == 0 || s.quietTicks%longestWait == 0
}
