package meter

import (
	"math/rand/v2"
	"time"
)

const (
	// A loop takes about samplesPerTick samples per SampleTick, at most.
	samplesPerTick = 2048
	// SampleTick is how often Sampler.Tick must be called.
	SampleTick = time.Second
	// Rates are taken over one to two windows.
	window = 5 * SampleTick
	// Of a command with more keys than this, only some are looked at.
	keysPerSample = 16
)

// Sampler finds one loop's busiest keys and slots. It looks at every command
// while they are few, and at a random share of them when they are many.
type Sampler struct {
	countdown int
	stride    int // the mean gap between samples, less one
	samples   int // since the stride last changed
	commands  int // estimated, in this tick

	current, previous *tally // nil while there is no traffic
	since             time.Duration
}

// Due reports whether this command is to be given to Sample, or else to Skip.
func (s *Sampler) Due() bool {
	s.countdown--
	return s.countdown < 0
}

// Skip ignores commands until the next Tick.
func (s *Sampler) Skip() { s.countdown = 1 << 30 }

// Sample records the keys of a command that is Due: args at these indexes.
func (s *Sampler) Sample(args [][]byte, keys []int, slotOf func(key []byte) int) {
	weight := s.stride + 1
	s.commands += weight
	if len(keys) > 0 && s.current == nil {
		s.current = new(tally)
	}
	step := (len(keys) + keysPerSample - 1) / keysPerSample
	for i := rand.IntN(max(step, 1)); i < len(keys); i += step {
		key := args[keys[i]]
		s.current.add(key, slotOf(key), weight*step)
	}
	if s.samples++; s.samples > 2*samplesPerTick {
		s.samples, s.stride = samplesPerTick*3/2, 2*s.stride+1
	}
	// A fixed gap could fall in step with the client's pattern.
	s.countdown = rand.IntN(2*s.stride + 1)
}

// Tick fits the sampling to the traffic, and lets old counts go.
func (s *Sampler) Tick(now time.Duration) {
	s.stride, s.samples, s.commands = s.commands/samplesPerTick, 0, 0
	s.countdown = rand.IntN(s.stride + 1)
	switch {
	case s.current == nil:
		s.since = now
	case now-s.since < window:
	case !s.current.used:
		s.previous, s.current, s.since = nil, nil, now
	default:
		s.current.span = now - s.since
		if s.previous == nil {
			s.previous = new(tally)
		}
		s.previous, s.current, s.since = s.current, s.previous, now
		s.current.reset()
	}
}

// AddTo adds the recent rates to heat.
func (s *Sampler) AddTo(heat *Heat, now time.Duration) {
	span := now - s.since
	if s.previous != nil {
		span += s.previous.span
	}
	for _, t := range []*tally{s.previous, s.current} {
		if t != nil {
			t.addTo(heat, 1/max(span, SampleTick).Seconds())
		}
	}
}
