package core

import (
	"time"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/reactor"
	"github.com/slotway/slotway/internal/resp"
)

// fastRequest is a small keyed command on its first attempt, with nothing to keep in
// order: its client has only reads on that slot, or this one write. Nearly every
// command lives and ends as one, and it takes a fifth of the memory of a call
// with its queue; with thousands under way, memory is what forwarding costs.
//
// The fast path handles only successful replies. A refusal, an error, a delay or a
// rival on the slot moves the request to the slow path: it becomes a call, already
// sent. A client's slot therefore has fast requests or a queue, never both.
type fastRequest struct {
	slab       *slab
	receiver   Receiver
	spec       *command.Spec
	link       *backend.Link // nil once it has ended
	ticket     backend.Ticket
	start, end uint16 // of its frame in the slab's
	slot       uint16
	onReplica  bool
	manyKeys   bool
}

// sendFast sends a command as a fast request, or reports that it must be a call.
func (p *Pipeline) sendFast(spec *command.Spec, frame []byte, slot, keys int, to Receiver) bool {
	writes := !spec.ReadOnly
	if len(frame) > largestFast || p.Tracker != nil || spec.Cursor ||
		p.findQueue(slot) != nil || (writes || p.fastWrites > 0) && p.hasRival(slot, writes) {
		return false
	}
	node, err := p.Router.Master(slot)
	onReplica := false
	if p.readFrom != "" && replicaMayAnswer(spec, keys) {
		node, onReplica, err = p.chooseReader(slot)
	}
	if err != nil {
		return false
	}
	f := p.placeFast(frame, slot)
	if f == nil {
		return false
	}
	if p.unanswered++; writes {
		p.fastWrites++
	}
	f.receiver, f.spec, f.onReplica, f.manyKeys = to, spec, onReplica, keys > 1
	if writes {
		f.link = p.Profile.Link(node, false)
	} else {
		f.link = p.Profile.ReadLink(node, onReplica)
	}
	f.ticket = f.link.Send(f)
	return true
}

// hasRival reports a fast request on slot that a new command may not accompany.
func (p *Pipeline) hasRival(slot int, writes bool) bool {
	f := p.firstFast(slot)
	return f != nil && (writes || !f.spec.ReadOnly)
}

// firstFast returns the client's oldest fast request on slot, if it has any.
func (p *Pipeline) firstFast(slot int) *fastRequest {
	for s := p.slabs.First(); s != nil; s = s.ofClient.Next() {
		if !s.marks.mayHave(slot) {
			continue
		}
		for i := range s.used {
			if f := &s.requests[i]; int(f.slot) == slot && f.link != nil {
				return f
			}
		}
	}
	return nil
}

func (f *fastRequest) frame() []byte { return f.slab.frames[f.start:f.end] }

// Encode implements backend.Request.
func (f *fastRequest) Encode(out *reactor.Conn) int {
	out.Write(f.frame())
	return 1
}

// Replied implements backend.Request.
func (f *fastRequest) Replied(reply resp.Reply) {
	p := f.slab.pipeline
	defer p.contain()
	took := p.Router.Loop.Now() - f.slab.sentAt
	if reply.IsError() || f.onReplica && !provesPresence(reply, f.manyKeys) || p.Router.IsSlow(took) {
		f.toSlowPath().Replied(reply)
		return
	}
	f.link.Node().Traffic.Latency.Observe(took)
	if !f.spec.ReadOnly {
		p.NoteWrite(int(f.slot))
	}
	receiver := f.receiver
	f.leave()
	p.countAnswer()
	receiver.Answer(reply)
}

// Failed implements backend.Request.
func (f *fastRequest) Failed(cause error, sent bool) {
	defer f.slab.pipeline.contain()
	f.toSlowPath().Failed(cause, sent)
}

// Repeatable is call.Repeatable.
func (f *fastRequest) Repeatable() bool { return f.spec.ReadOnly }

// toSlowPath turns the fast requests on f's slot into calls, and returns f's.
func (f *fastRequest) toSlowPath() *call {
	p, slot := f.slab.pipeline, int(f.slot)
	var own *call
	for each := p.firstFast(slot); each != nil; each = p.firstFast(slot) {
		if c := each.becomeCall(); each == f {
			own = c
		}
	}
	return own
}

func (f *fastRequest) becomeCall() *call {
	s, link := f.slab, f.link
	p := s.pipeline
	c := p.parseCommand(f.spec, f.frame(), f.receiver)
	q := p.enqueue(c, int(f.slot), s.deadline)
	q.uniform = q.sent == 0 || q.uniform && c.follows(link)
	q.markSent(c, link)
	c.ticket, c.sentAt, c.onReplica = f.ticket, s.sentAt, f.onReplica
	link.Replace(f.ticket, c)
	f.leave()
	return c
}

func (f *fastRequest) leave() {
	s := f.slab
	if !f.spec.ReadOnly {
		s.pipeline.fastWrites--
	}
	f.link, f.receiver = nil, nil
	if s.unanswered--; s.unanswered == 0 {
		s.release()
	}
}

// fastPathLimit is the age at which fast requests move to the slow path, to get a deadline.
func (r *Router) fastPathLimit() time.Duration { return min(r.Settings.Timeout, time.Second) }

func (r *Router) moveLateToSlowPath() {
	all := &r.slabs
	all.timer.Reset(r.fastPathLimit()) // in case of a panic below
	for s := all.byAge.First(); s != nil; s = all.byAge.First() {
		if left := s.sentAt + r.fastPathLimit() - r.Loop.Now(); left > 0 {
			all.timer.Reset(left)
			return
		}
		for i := 0; s.unanswered > 0; i++ {
			if f := &s.requests[i]; f.link != nil {
				f.toSlowPath()
			}
		}
	}
	all.timer.Stop()
}
