package meter

import "time"

// Bounds are the upper bounds of a Histogram's buckets, but for the last.
var Bounds = [...]time.Duration{
	100 * time.Microsecond, 250 * time.Microsecond, 500 * time.Microsecond,
	time.Millisecond, 2500 * time.Microsecond, 5 * time.Millisecond,
	10 * time.Millisecond, 25 * time.Millisecond, 50 * time.Millisecond,
	100 * time.Millisecond, 250 * time.Millisecond, 500 * time.Millisecond,
	time.Second, 2500 * time.Millisecond, 5 * time.Second,
}

// Histogram counts durations. The requests of one batch share their start and
// their end, so it counts runs of equal values, and files a run when it ends.
type Histogram struct {
	value time.Duration
	run   uint64
	filed Distribution
}

// Distribution is the content of a Histogram.
type Distribution struct {
	Buckets [len(Bounds) + 1]uint64 // not cumulative
	Count   uint64
	Seconds float64
}

// Observe counts one duration.
func (h *Histogram) Observe(d time.Duration) {
	if d != h.value {
		h.startRun(d)
	}
	h.run++
}

//go:noinline
func (h *Histogram) startRun(d time.Duration) {
	h.filed.file(h.value, h.run)
	h.value, h.run = d, 0
}

func (d *Distribution) file(value time.Duration, times uint64) {
	bucket := 0
	for bucket < len(Bounds) && value > Bounds[bucket] {
		bucket++
	}
	d.Buckets[bucket] += times
	d.Count += times
	d.Seconds += float64(value) * float64(times) * 1e-9
}

// Merge adds other's counts to h.
func (h *Histogram) Merge(other *Histogram) {
	counts := other.Distribution()
	for i, count := range counts.Buckets {
		h.filed.Buckets[i] += count
	}
	h.filed.Count += counts.Count
	h.filed.Seconds += counts.Seconds
}

// Distribution returns all that has been observed.
func (h *Histogram) Distribution() Distribution {
	d := h.filed
	d.file(h.value, h.run)
	return d
}
