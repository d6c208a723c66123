package meter

import (
	"encoding/binary"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestHistogramsMergeTheirOpenRuns(t *testing.T) {
	var a, b Histogram
	for _, d := range []time.Duration{0, 0, Bounds[0], Bounds[0] + 1, time.Minute, time.Minute} {
		a.Observe(d)
	}
	b.Observe(Bounds[1])
	a.Merge(&b)
	got := a.Distribution()
	assert.Equal(t, [len(Bounds) + 1]uint64{0: 3, 1: 2, len(Bounds): 2}, got.Buckets)
	assert.EqualValues(t, 7, got.Count)
	assert.InDelta(t, 120.00045, got.Seconds, 1e-6)
}

// traffic drives a Sampler on a clock of its own.
type traffic struct {
	Sampler
	now   time.Duration
	taken int
}

func (tr *traffic) run(seconds, perSecond int, keyOf func(i int) string) *Heat {
	for second := range seconds {
		for i := range perSecond {
			if tr.Due() {
				tr.taken++
				tr.Sample([][]byte{[]byte(keyOf(second*perSecond + i))}, []int{0}, func(key []byte) int { return int(key[0]) })
			}
		}
		tr.now += SampleTick
		tr.Tick(tr.now)
	}
	heat := new(Heat)
	tr.AddTo(heat, tr.now)
	return heat
}

func TestHeavyTrafficIsSampledThinlyAndFairly(t *testing.T) {
	var tr traffic
	heat := tr.run(8, 1_000_000, func(i int) string {
		if i%8 == 0 { // a pattern that a fixed stride would fall in step with
			return "hot"
		}
		return fmt.Sprint("cold", i)
	})
	assert.Less(t, tr.taken, 30_000)
	assert.Equal(t, "hot", heat.HotKeys(1)[0].Name)
	assert.InEpsilon(t, 125_000, heat.HotKeys(1)[0].Rate, 0.25)
	assert.Less(t, heat.HotKeys(2)[1].Rate, 1.0, "a key that was used once is not rated by its sample's weight")
	assert.InEpsilon(t, 875_000, heat.Slots['c'], 0.1)
	assert.Equal(t, []int{'c', 'h'}, heat.HotSlots(10))
	assert.LessOrEqual(t, len(heat.keys), 2*keySets*keyWays)

	assert.Empty(t, tr.run(10, 0, nil).HotKeys(1))
	assert.True(t, tr.current == nil && tr.previous == nil, "an idle sampler keeps no table")

	long := strings.Repeat("k", maxKeySize)
	light := tr.run(10, 3, func(int) string { return long + "tail" }).HotKeys(10)
	require.Len(t, light, 1)
	assert.Equal(t, long+"... (4 more bytes)", light[0].Name)
	assert.InDelta(t, 3, light[0].Rate, 1e-9)
}

func TestSteadySamplingAllocatesNothing(t *testing.T) {
	var (
		sampler Sampler
		now     time.Duration
		serial  uint64
	)
	args, keys := [][]byte{make([]byte, 8)}, []int{0}
	twoWindows := func() {
		for range 2 * window / SampleTick {
			for range samplesPerTick {
				serial++
				binary.BigEndian.PutUint64(args[0], serial)
				sampler.Sample(args, keys, func([]byte) int { return 0 })
			}
			now += SampleTick
			sampler.Tick(now)
		}
	}
	twoWindows()
	assert.Zero(t, testing.AllocsPerRun(3, twoWindows))
}

func TestSlowLimiterAllowsOnlyTheSlowest(t *testing.T) {
	var limiter SlowLimiter
	for range slowBurst {
		require.True(t, limiter.Allows(0, time.Second))
		limiter.Record(0, time.Second)
	}
	assert.False(t, limiter.Allows(0, time.Second))
	assert.True(t, limiter.Allows(0, 3*time.Second))
	assert.True(t, limiter.Allows(slowPeriod, time.Second))
}

// BenchmarkRequest is the counting for one request of a pipeline of 100, at two million a second.
func BenchmarkRequest(b *testing.B) {
	var (
		m       Meter
		node    Node
		sampler Sampler
	)
	args, keys := [][]byte{[]byte("GET"), []byte("key:000000012345")}, []int{1}
	for i := range b.N {
		command, took := m.Command(3), time.Millisecond+time.Duration(i/100%64)
		command.Received++
		if sampler.Due() {
			sampler.Sample(args, keys, func([]byte) int { return 7 })
		}
		node.Latency.Observe(took)
		command.Latency.Observe(took)
		if i%(1<<21) == 0 {
			sampler.Tick(time.Duration(i>>21) * SampleTick)
		}
	}
}
