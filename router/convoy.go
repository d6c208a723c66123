package router

import (
	"math"
	"time"

	"github.com/slotway/slotway/internal/reactor"
)

const (
	convoySize    = 32
	largestFlight = math.MaxUint16 / convoySize
	// This bounds the search for a client's flights on a slot.
	convoysPerClient = 16
)

// convoy stores, side by side, flights that one client sent in one turn.
type convoy struct {
	pipeline         *Pipeline
	sentAt, deadline time.Duration
	boarded, flying  int
	frames           []byte  // a loop buffer
	prev, next       *convoy // of the same client
	older, newer     *convoy // of the same router

	marks   slotMarks
	flights [convoySize]flight
}

// slotMarks is a set of slots that may hold a few which were never added.
type slotMarks [8]uint64

func (m *slotMarks) add(slot int) { m[slot>>6&7] |= 1<<(slot&63) | 1<<(slot>>8&63) }

func (m *slotMarks) mayHold(slot int) bool {
	word := m[slot>>6&7]
	return word>>(slot&63)&(word>>(slot>>8&63))&1 != 0
}

// convoys lists a router's convoys by age, under one timer.
type convoys struct {
	oldest, newest *convoy
	timer          *reactor.Timer
	free           *reactor.FreeList[*convoy]
}

// board finds a place for a flight and a copy of its frame, or returns nil.
func (p *Pipeline) board(frame []byte, slot int) *flight {
	v := p.lastConvoy
	if v == nil || v.boarded == convoySize || v.sentAt != p.router.loop.Now() {
		if p.convoys == convoysPerClient {
			return nil
		}
		v = p.newConvoy()
	}
	if len(frame) > cap(v.frames)-len(v.frames) {
		v.makeRoom(len(frame))
	}
	f := &v.flights[v.boarded]
	v.marks.add(slot)
	v.boarded++
	v.flying++
	f.convoy, f.slot, f.start = v, uint16(slot), uint16(len(v.frames))
	v.frames = append(v.frames, frame...)
	f.end = uint16(len(v.frames))
	return f
}

// makeRoom expects the convoy to fill with frames of this size, unless the
// client may be one that sends a command at a time.
func (v *convoy) makeRoom(size int) {
	if v.pipeline.calls > 0 {
		const largestGuess = 4 << 10
		size = min(size*(convoySize-v.boarded), largestGuess)
	}
	buffers := &v.pipeline.router.loop.Buffers
	grown := append(buffers.Get(len(v.frames)+size), v.frames...)
	buffers.Put(v.frames)
	v.frames = grown
}

func (p *Pipeline) newConvoy() *convoy {
	r := p.router
	all := &r.convoys
	v, ok := all.free.Take()
	if !ok {
		v = &convoy{}
	}
	v.pipeline, v.boarded, v.sentAt, v.deadline = p, 0, r.loop.Now(), r.loop.Now()+r.settings.Timeout
	v.marks = slotMarks{}
	p.convoys++
	if v.prev = p.lastConvoy; v.prev != nil {
		v.prev.next = v
	} else {
		p.firstConvoy = v
	}
	if v.older = all.newest; v.older != nil {
		v.older.newer = v
	} else {
		all.oldest = v
	}
	p.lastConvoy, all.newest = v, v
	if after := r.groundAfter(); !all.timer.DueBy(v.sentAt + after) {
		all.timer.Reset(after)
	}
	return v
}

func (v *convoy) disband() {
	p := v.pipeline
	all := &p.router.convoys
	p.convoys--
	p.router.loop.NoteAnswer(p.router.loop.Now() - v.sentAt)
	if v.prev != nil {
		v.prev.next = v.next
	} else {
		p.firstConvoy = v.next
	}
	if v.next != nil {
		v.next.prev = v.prev
	} else {
		p.lastConvoy = v.prev
	}
	if v.older != nil {
		v.older.newer = v.newer
	} else {
		all.oldest = v.newer
	}
	if v.newer != nil {
		v.newer.older = v.older
	} else {
		all.newest = v.older
	}
	p.router.loop.Buffers.Put(v.frames)
	v.pipeline, v.frames, v.prev, v.next, v.older, v.newer = nil, nil, nil, nil, nil, nil
	all.free.Put(v)
}
