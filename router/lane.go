package router

import (
	"bytes"
	"errors"
	"time"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/reactor"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/topology"
)

// After a refusal, this many calls must succeed before the lane risks another
// envelope: while a slot migrates, most are refused.
const cautiousCalls = 256

// lane is one client's unanswered calls on one slot, in the order sent. It
// keeps them from overtaking each other when a node refuses one.
//
// A node may refuse a command and run the next, since a migrating slot is
// judged key by key. So calls are in flight together only if none writes, or
// if all name the same single key on the same link: then the node refuses all
// from the first that it refuses. Any other call is held until those before it
// are answered. What has piled up by then goes in one envelope, which a node
// runs or refuses whole.
type lane struct {
	pipeline    *Pipeline
	slot        int
	chained     *lane // in the router's hash table
	first, last *call

	sent, held int
	sentWrites int
	uniform    bool // those sent share their key and link

	attempts int  // rounds of refusals since the last answer
	refused  bool // in this round
	wait     bool // back off before the next round
	probing  bool // send one call alone, until one gets through
	cautious int
	retry    *reactor.Timer
}

func (p *Pipeline) laneChain(slot int) **lane {
	return &p.router.lanes[(slot+p.salt)&(topology.Slots-1)]
}

func laneMark(slot int) uint64 { return 1 << (slot & 63) }

func (p *Pipeline) findLane(slot int) *lane {
	if p.laneMarks&laneMark(slot) == 0 {
		return nil
	}
	for l := *p.laneChain(slot); l != nil; l = l.chained {
		if l.pipeline == p && l.slot == slot {
			return l
		}
	}
	return nil
}

func (p *Pipeline) lane(slot int) *lane {
	if l := p.findLane(slot); l != nil {
		return l
	}
	chain := p.laneChain(slot)
	p.lanes++
	p.laneMarks |= laneMark(slot)
	l, ok := p.router.freeLanes.Take()
	if !ok {
		l = &lane{}
		l.retry = p.router.loop.NewTimer(l.retryHeld)
	}
	l.pipeline, l.slot, l.chained = p, slot, *chain
	*chain = l
	return l
}

func (l *lane) release() {
	chain := l.pipeline.laneChain(l.slot)
	for *chain != l {
		chain = &(*chain).chained
	}
	*chain = l.chained
	if l.pipeline.lanes--; l.pipeline.lanes == 0 {
		l.pipeline.laneMarks = 0
	}
	free := l.pipeline.router.freeLanes
	l.retry.Stop()
	*l = lane{retry: l.retry}
	free.Put(l)
}

// submit puts a new call at the end of its lane, and sends it if it may go.
func (p *Pipeline) submit(c *call, slot int, deadline time.Duration) {
	if f := p.firstFlight(slot); f != nil {
		f.ground()
	}
	p.calls++
	if l := p.enqueue(c, slot, deadline); l.held == 1 && !l.probing {
		l.trySend(c)
	}
}

// enqueue holds a call at the end of its lane.
func (p *Pipeline) enqueue(c *call, slot int, deadline time.Duration) *lane {
	l := p.lane(slot)
	c.lane, c.prev, c.deadline = l, l.last, deadline
	if l.last != nil {
		l.last.next = c
	} else {
		l.first = c
	}
	l.last = c
	l.held++
	p.router.addDeadline(c)
	return l
}

// trySend sends the first held call, unless it could overtake one in flight.
func (l *lane) trySend(c *call) bool {
	link, err := l.route(c)
	if err != nil {
		c.cause = err
		if l.sent == 0 {
			l.pipeline.router.refresh()
			l.retryLater()
		}
		return false
	}
	if l.sent == 0 {
		l.uniform = true
	} else if same := l.uniform && c.follows(c.prev, link); same || !c.writes && l.sentWrites == 0 {
		l.uniform = same
	} else {
		return false
	}
	if c.kind == plainCall || c.kind == bareScriptCall {
		l.markSent(c, link)
		c.ticket = link.Send(c)
	} else {
		l.sendEnvelope(link, c, 1)
	}
	return true
}

// follows reports that a node which refuses earlier would refuse c too.
func (c *call) follows(earlier *call, link *backend.Link) bool {
	return earlier.link == link && c.key != nil && earlier.key != nil && bytes.Equal(c.key, earlier.key) &&
		c.askNode == earlier.askNode && earlier.kind == plainCall
}

// route chooses the link for a call's next attempt.
func (l *lane) route(c *call) (*backend.Link, error) {
	p := l.pipeline
	node, err := c.askNode, error(nil)
	c.onReplica = false
	tracked := p.tracks(c)
	switch {
	case c.script != nil && c.script.awaitsCopy:
		err = errCopyingFunctions
	case c.publication != nil:
		node, err = c.publication.route(c)
	case node != nil:
	case l.slot == noSlot && (c.script != nil || c.kind == transactionCall):
		node, err = p.router.master(keylessScriptSlot)
	case l.slot == noSlot:
		node, err = p.router.anyMaster()
	case c.replicaOK && p.readFrom != "" && l.sentWrites == 0 && !tracked && !c.bulky():
		node, c.onReplica, err = p.chooseReader(l.slot)
	default:
		node, err = p.router.master(l.slot)
	}
	if err != nil {
		return nil, err
	}
	switch {
	case tracked:
		return p.tracker.link(node, l.slot)
	case c.selects || c.bulky():
		link, err := p.bulkLink(node)
		if err == nil && c.selects {
			link.Retire() // it is left in another database
		}
		return link, err
	case !c.writes:
		return p.profile.ReadLink(node, c.onReplica), nil
	}
	return p.profile.Link(node, false), nil
}

func (l *lane) markSent(c *call, link *backend.Link) {
	c.link = link
	c.sentAt = l.pipeline.router.loop.Now()
	l.held--
	l.sent++
	if c.writes {
		l.sentWrites++
	}
}

func (l *lane) markHeld(c *call) {
	c.link, c.envelope, c.askNode = nil, nil, nil
	l.held++
	l.sent--
	if c.writes {
		l.sentWrites--
	}
}

// refuse holds a call that did not run, in its old place, for another attempt.
func (l *lane) refuse(c *call, refused refusal) {
	if c.yields && (refused.askNode != nil || errors.Is(refused.cause, errMigrating)) {
		l.finish(c, slotUnsettled)
		return
	}
	l.markHeld(c)
	if c.askNode = refused.askNode; c.askNode != nil && c.publication != nil && c.kind != plainCall {
		l.attempts = 0 // its next attempt is safe only while the node is still the master; see chooseKind
	}
	if refused.cause != nil {
		c.cause = refused.cause
		l.refused, l.cautious = true, cautiousCalls
		l.wait = l.wait || refused.wait
		// Whatever ends the trouble could do so in the middle of a batch.
		l.probing = l.probing || refused.askNode == nil
	}
	l.advance()
}

// answered finishes a call that ran, or may have.
func (l *lane) answered(c *call, reply resp.Reply) {
	// Any held call before it has been overtaken, which takes a node that
	// recovers between two commands, or a broken link.
	for earlier := c.prev; earlier != nil && l.held > 0; {
		overtaken := earlier
		earlier = earlier.prev
		switch {
		case overtaken.link != nil:
		case c.writes:
			l.finish(overtaken, unavailable(errOvertaken))
		case overtaken.writes:
			l.refuse(c, refusal{})
			return
		}
	}
	if c.writes {
		l.pipeline.noteWriteOn(l.slot, c.link.Node())
	}
	if c.scans != nil && c.kind == transactionCall {
		reply = sealCursors(c.scans, reply, c.link)
	} else if c.scans != nil {
		reply = c.scans[0].seal(reply, c.link)
	}
	l.attempts, l.probing, l.cautious = 0, false, max(l.cautious-1, 0)
	l.finish(c, reply)
}

// finish takes a call out of the lane and gives its receiver the reply.
func (l *lane) finish(c *call, reply resp.Reply) {
	l.pipeline.router.measure(c, reply)
	if c.link != nil {
		l.markHeld(c)
	}
	l.held--
	if c.prev != nil {
		c.prev.next = c.next
	} else {
		l.first = c.next
	}
	if c.next != nil {
		c.next.prev = c.prev
	} else {
		l.last = c.prev
	}

	p, receiver := l.pipeline, c.receiver
	r := p.router
	if c.script != nil {
		c.script.forgetIfRejected(r, reply)
	}
	r.deadlines.remove(c)
	r.loop.Buffers.Put(c.frame)
	*c = call{}
	r.freeCalls.Put(c)
	if l.first == nil {
		l.release()
	} else {
		l.advance()
	}
	p.deliver(reply, receiver)
}

// advance starts the next round once nothing is in flight.
func (l *lane) advance() {
	if l.sent > 0 || l.retry.Running() {
		return
	}
	refused, wait := l.refused, l.wait
	l.refused, l.wait = false, false
	switch {
	case wait || refused && l.attempts >= promptRetries:
		l.retryLater()
		return
	case refused:
		l.attempts++
	}
	l.sendHeld()
}

func (l *lane) retryLater() {
	l.retry.Reset(backoff(l.attempts))
	l.attempts++
}

// sendHeld sends as many calls as may be in flight together. None is, yet.
func (l *lane) sendHeld() {
	if l.first.deadline <= l.pipeline.router.loop.Now() {
		return // about to expire: sending it would only make its outcome unknown
	}
	if l.sendBatch() {
		return
	}
	c := l.first
	for c != nil && (l.sent == 0 || !l.probing) && l.trySend(c) {
		c = c.next
	}
	// An ASK is true only for a moment.
	for ; c != nil && l.cautious > 0; c = c.next {
		c.askNode = nil
	}
}
