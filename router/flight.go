package router

import (
	"time"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/reactor"
	"github.com/slotway/slotway/internal/resp"
)

// flight is a small keyed command on its first attempt, with nothing to keep in
// order: its client has only reads on that slot, or this one write. Nearly every
// command lives and ends as one, and it takes a fifth of the memory of a call
// with its lane; with thousands under way, memory is what forwarding costs.
//
// A flight knows only success. At a refusal, an error, a delay or a rival on its
// slot it is grounded: it becomes a call, already sent, and the lane takes over.
// A client's slot therefore has flights or a lane, never both.
type flight struct {
	convoy     *convoy
	receiver   Receiver
	spec       *command.Spec
	link       *backend.Link // nil once it has ended
	ticket     backend.Ticket
	start, end uint16 // of its frame in the convoy's
	slot       uint16
	onReplica  bool
	manyKeys   bool
}

// fly sends a command as a flight, or reports that it must be a call.
func (p *Pipeline) fly(spec *command.Spec, frame []byte, slot, keys int, to Receiver) bool {
	writes := !spec.ReadOnly
	if len(frame) > largestFlight || p.tracker != nil || spec.Cursor ||
		p.findLane(slot) != nil || (writes || p.flyingWrites > 0) && p.hasRival(slot, writes) {
		return false
	}
	node, err := p.router.master(slot)
	onReplica := false
	if p.readFrom != "" && replicaMayAnswer(spec, keys) {
		node, onReplica, err = p.chooseReader(slot)
	}
	if err != nil {
		return false
	}
	f := p.board(frame, slot)
	if f == nil {
		return false
	}
	if p.calls++; writes {
		p.flyingWrites++
	}
	f.receiver, f.spec, f.onReplica, f.manyKeys = to, spec, onReplica, keys > 1
	if writes {
		f.link = p.profile.Link(node, false)
	} else {
		f.link = p.profile.ReadLink(node, onReplica)
	}
	f.ticket = f.link.Send(f)
	return true
}

// hasRival reports a flight on slot that a new command may not accompany.
func (p *Pipeline) hasRival(slot int, writes bool) bool {
	f := p.firstFlight(slot)
	return f != nil && (writes || !f.spec.ReadOnly)
}

// firstFlight returns the client's oldest flight on slot, if it has any.
func (p *Pipeline) firstFlight(slot int) *flight {
	for v := p.firstConvoy; v != nil; v = v.next {
		if !v.marks.mayHold(slot) {
			continue
		}
		for i := range v.boarded {
			if f := &v.flights[i]; int(f.slot) == slot && f.link != nil {
				return f
			}
		}
	}
	return nil
}

func (f *flight) frame() []byte { return f.convoy.frames[f.start:f.end] }

// Encode implements backend.Request.
func (f *flight) Encode(out *reactor.Conn) int {
	out.Write(f.frame())
	return 1
}

// Replied implements backend.Request.
func (f *flight) Replied(reply resp.Reply) {
	p := f.convoy.pipeline
	defer p.contain()
	took := p.router.loop.Now() - f.convoy.sentAt
	if reply.IsError() || f.onReplica && !provesPresence(reply, f.manyKeys) || p.router.IsSlow(took) {
		f.ground().Replied(reply)
		return
	}
	f.link.Node().Traffic.Latency.Observe(took)
	if !f.spec.ReadOnly {
		p.noteWrite(int(f.slot))
	}
	receiver := f.receiver
	f.leave()
	p.deliver(reply, receiver)
}

// Failed implements backend.Request.
func (f *flight) Failed(cause error, sent bool) {
	defer f.convoy.pipeline.contain()
	f.ground().Failed(cause, sent)
}

// Repeatable is call.Repeatable.
func (f *flight) Repeatable() bool { return f.spec.ReadOnly }

// ground turns the flights on f's slot into calls, and returns f's.
func (f *flight) ground() *call {
	p, slot := f.convoy.pipeline, int(f.slot)
	var own *call
	for each := p.firstFlight(slot); each != nil; each = p.firstFlight(slot) {
		if c := each.becomeCall(); each == f {
			own = c
		}
	}
	return own
}

func (f *flight) becomeCall() *call {
	v, link := f.convoy, f.link
	p := v.pipeline
	c := p.parseCommand(f.spec, f.frame(), f.receiver)
	l := p.enqueue(c, int(f.slot), v.deadline)
	l.uniform = l.sent == 0 || l.uniform && c.follows(c.prev, link)
	l.markSent(c, link)
	c.ticket, c.sentAt, c.onReplica = f.ticket, v.sentAt, f.onReplica
	link.Replace(f.ticket, c)
	f.leave()
	return c
}

func (f *flight) leave() {
	v := f.convoy
	if !f.spec.ReadOnly {
		v.pipeline.flyingWrites--
	}
	f.link, f.receiver = nil, nil
	if v.flying--; v.flying == 0 {
		v.disband()
	}
}

// groundAfter is the age at which flights are grounded, to get a deadline.
func (r *Router) groundAfter() time.Duration { return min(r.settings.Timeout, time.Second) }

func (r *Router) groundLateFlights() {
	all := &r.convoys
	all.timer.Reset(r.groundAfter()) // in case of a panic below
	for v := all.oldest; v != nil; v = all.oldest {
		if left := v.sentAt + r.groundAfter() - r.loop.Now(); left > 0 {
			all.timer.Reset(left)
			return
		}
		for i := 0; v.flying > 0; i++ {
			if f := &v.flights[i]; f.link != nil {
				f.ground()
			}
		}
	}
	all.timer.Stop()
}
