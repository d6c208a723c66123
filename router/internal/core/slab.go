package core

import (
	"math"
	"time"

	"github.com/slotway/slotway/internal/intrusive"
	"github.com/slotway/slotway/internal/reactor"
)

const (
	slabSize    = 32
	largestFast = math.MaxUint16 / slabSize
	// This bounds the search for a client's fast requests on a slot.
	slabsPerClient = 16
)

// slab stores, side by side, fast requests that one client sent in one turn.
type slab struct {
	pipeline         *Pipeline
	sentAt, deadline time.Duration
	used, unanswered int
	frames           []byte // a loop buffer
	ofClient, byAge  intrusive.Links[*slab]

	marks    slotMarks
	requests [slabSize]fastRequest
}

// slotMarks is a set of slots that may have a few which were never added.
type slotMarks [8]uint64

func (m *slotMarks) add(slot int) { m[slot>>6&7] |= 1<<(slot&63) | 1<<(slot>>8&63) }

func (m *slotMarks) mayHave(slot int) bool {
	word := m[slot>>6&7]
	return word>>(slot&63)&(word>>(slot>>8&63))&1 != 0
}

// slabs lists a router's slabs by age, under one timer.
type slabs struct {
	byAge intrusive.List[*slab]
	timer *reactor.Timer
	free  *reactor.FreeList[*slab]
}

// placeFast finds a place for a fast request and a copy of its frame, or returns nil.
func (p *Pipeline) placeFast(frame []byte, slot int) *fastRequest {
	s := p.slabs.Last()
	if s == nil || s.used == slabSize || s.sentAt != p.Router.Loop.Now() {
		if p.slabs.Len() == slabsPerClient {
			return nil
		}
		s = p.newSlab()
	}
	if len(frame) > cap(s.frames)-len(s.frames) {
		s.makeRoom(len(frame))
	}
	f := &s.requests[s.used]
	s.marks.add(slot)
	s.used++
	s.unanswered++
	f.slab, f.slot, f.start = s, uint16(slot), uint16(len(s.frames))
	s.frames = append(s.frames, frame...)
	f.end = uint16(len(s.frames))
	return f
}

// makeRoom expects the slab to fill with frames of this size, unless the
// client may be one that sends a command at a time.
func (s *slab) makeRoom(size int) {
	if s.pipeline.unanswered > 0 {
		const largestGuess = 4 << 10
		size = min(size*(slabSize-s.used), largestGuess)
	}
	buffers := &s.pipeline.Router.Loop.Buffers
	grown := append(buffers.Get(len(s.frames)+size), s.frames...)
	buffers.Put(s.frames)
	s.frames = grown
}

func (p *Pipeline) newSlab() *slab {
	r := p.Router
	all := &r.slabs
	s, ok := all.free.Take()
	if !ok {
		s = &slab{}
	}
	s.pipeline, s.used, s.sentAt, s.deadline = p, 0, r.Loop.Now(), r.Loop.Now()+r.Settings.Timeout
	s.marks = slotMarks{}
	p.slabs.PushBack(s, &s.ofClient)
	all.byAge.PushBack(s, &s.byAge)
	if after := r.fastPathLimit(); !all.timer.DueBy(s.sentAt + after) {
		all.timer.Reset(after)
	}
	return s
}

func (s *slab) release() {
	p := s.pipeline
	all := &p.Router.slabs
	p.Router.Loop.NoteAnswer(p.Router.Loop.Now() - s.sentAt)
	p.slabs.Remove(&s.ofClient)
	all.byAge.Remove(&s.byAge)
	p.Router.Loop.Buffers.Put(s.frames)
	s.pipeline, s.frames = nil, nil
	all.free.Put(s)
}
