package core

import (
	"bytes"
	"errors"
	"time"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/intrusive"
	"github.com/slotway/slotway/internal/reactor"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/keyscan"
	"github.com/slotway/slotway/router/internal/outcome"
	"github.com/slotway/slotway/topology"
)

// After a refusal, this many calls must succeed before the queue risks another
// batch: while a slot migrates, most are refused.
const cautiousCalls = 256

var (
	errQueuedBehind = errors.New("an earlier command on the same slot was not answered in time")
	errOvertaken    = errors.New("a later command on the same slot ran first")
)

// slotQueue is one client's unanswered calls on one slot, in the order sent. It
// keeps them from overtaking each other when a node refuses one.
//
// A node may refuse a command and run the next, since a migrating slot is
// judged key by key. So calls are in flight together only if none writes, or
// if all name the same single key on the same link: then the node refuses all
// from the first that it refuses. Any other call waits until those before it
// are answered. What has piled up by then goes in one batch, which a node
// runs or refuses whole.
type slotQueue struct {
	pipeline *Pipeline
	slot     int
	chained  *slotQueue // in the router's hash table
	calls    intrusive.List[*call]

	sent, waiting int
	sentWrites    int
	uniform       bool // those sent share their key and link

	attempts int  // rounds of refusals since the last answer
	refused  bool // in this round
	wait     bool // back off before the next round
	probing  bool // send one call alone, until one gets through
	cautious int
	retry    *reactor.Timer
}

func (p *Pipeline) queueChain(slot int) **slotQueue {
	return &p.Router.queues[(slot+p.salt)&(topology.Slots-1)]
}

func queueMark(slot int) uint64 { return 1 << (slot & 63) }

func (p *Pipeline) findQueue(slot int) *slotQueue {
	if p.queueMarks&queueMark(slot) == 0 {
		return nil
	}
	for q := *p.queueChain(slot); q != nil; q = q.chained {
		if q.pipeline == p && q.slot == slot {
			return q
		}
	}
	return nil
}

func (p *Pipeline) queue(slot int) *slotQueue {
	if q := p.findQueue(slot); q != nil {
		return q
	}
	chain := p.queueChain(slot)
	p.queues++
	p.queueMarks |= queueMark(slot)
	q, ok := p.Router.freeQueues.Take()
	if !ok {
		q = &slotQueue{}
		q.retry = p.Router.Loop.NewTimer(q.retryWaiting)
	}
	q.pipeline, q.slot, q.chained = p, slot, *chain
	*chain = q
	return q
}

func (q *slotQueue) release() {
	chain := q.pipeline.queueChain(q.slot)
	for *chain != q {
		chain = &(*chain).chained
	}
	*chain = q.chained
	if q.pipeline.queues--; q.pipeline.queues == 0 {
		q.pipeline.queueMarks = 0
	}
	free := q.pipeline.Router.freeQueues
	q.retry.Stop()
	*q = slotQueue{retry: q.retry}
	free.Put(q)
}

// submit puts a new call at the end of its queue, and sends it if it may go.
func (p *Pipeline) submit(c *call, slot int, deadline time.Duration) {
	if f := p.firstFast(slot); f != nil {
		f.toSlowPath()
	}
	p.unanswered++
	if q := p.enqueue(c, slot, deadline); q.waiting == 1 && !q.probing {
		q.trySend(c)
	}
}

// enqueue puts a call at the end of its queue.
func (p *Pipeline) enqueue(c *call, slot int, deadline time.Duration) *slotQueue {
	q := p.queue(slot)
	c.queue, c.deadline = q, deadline
	q.calls.PushBack(c, &c.inQueue)
	q.waiting++
	p.Router.addDeadline(c)
	return q
}

// trySend sends the first waiting call, unless it could overtake one in flight.
func (q *slotQueue) trySend(c *call) bool {
	link, err := q.route(c)
	if err != nil {
		c.cause = err
		if q.sent == 0 {
			q.pipeline.Router.Refresh()
			q.retryLater()
		}
		return false
	}
	if q.sent == 0 {
		q.uniform = true
	} else if same := q.uniform && c.follows(link); same || !c.writes && q.sentWrites == 0 {
		q.uniform = same
	} else {
		return false
	}
	if c.kind == plainCall || c.kind == bareScriptCall {
		q.markSent(c, link)
		c.ticket = link.Send(c)
	} else {
		q.sendInMulti(link, c, 1)
	}
	return true
}

// follows reports that a node which refuses the call before would refuse c too.
func (c *call) follows(link *backend.Link) bool {
	earlier := c.inQueue.Prev()
	return earlier.link == link && c.key != nil && earlier.key != nil && bytes.Equal(c.key, earlier.key) &&
		c.askNode == earlier.askNode && earlier.kind == plainCall
}

// route chooses the link for a call's next attempt.
func (q *slotQueue) route(c *call) (*backend.Link, error) {
	p := q.pipeline
	node, err := c.askNode, error(nil)
	c.onReplica = false
	tracked := p.tracks(c)
	switch {
	case c.script != nil && c.script.awaitsCopy:
		err = ErrCopyingFunctions
	case c.publication != nil:
		node, err = c.publication.route(c)
	case node != nil:
	case q.slot == NoSlot && (c.script != nil || c.kind == transactionCall):
		node, err = p.Router.Master(KeylessScriptSlot)
	case q.slot == NoSlot:
		node, err = p.Router.AnyMaster()
	case c.replicaOK && p.readFrom != "" && q.sentWrites == 0 && !tracked && !c.large():
		node, c.onReplica, err = p.chooseReader(q.slot)
	default:
		node, err = p.Router.Master(q.slot)
	}
	if err != nil {
		return nil, err
	}
	switch {
	case tracked:
		return p.Tracker.Link(node, q.slot)
	case c.selects || c.large():
		link, err := p.ownLink(node)
		if err == nil && c.selects {
			link.Retire() // it is left in another database
		}
		return link, err
	case !c.writes:
		return p.Profile.ReadLink(node, c.onReplica), nil
	}
	return p.Profile.Link(node, false), nil
}

func (q *slotQueue) markSent(c *call, link *backend.Link) {
	c.link = link
	c.sentAt = q.pipeline.Router.Loop.Now()
	q.waiting--
	q.sent++
	if c.writes {
		q.sentWrites++
	}
}

func (q *slotQueue) markWaiting(c *call) {
	c.link, c.batch, c.askNode = nil, nil, nil
	q.waiting++
	q.sent--
	if c.writes {
		q.sentWrites--
	}
}

// refuse keeps a call that did not run, in its old place, for another attempt.
func (q *slotQueue) refuse(c *call, refused Refusal) {
	if c.failsIfMigrating && (refused.AskNode != nil || errors.Is(refused.Cause, outcome.ErrMigrating)) {
		q.finish(c, nil, outcome.Unavailable(outcome.ErrMigrating))
		return
	}
	q.markWaiting(c)
	if c.askNode = refused.AskNode; c.askNode != nil && c.publication != nil && c.kind != plainCall {
		q.attempts = 0 // its next attempt is safe only while the node is still the master; see chooseKind
	}
	if refused.Cause != nil {
		c.cause = refused.Cause
		q.refused, q.cautious = true, cautiousCalls
		q.wait = q.wait || refused.Wait
		// Whatever ends the trouble could do so in the middle of a batch.
		q.probing = q.probing || refused.AskNode == nil
	}
	q.advance()
}

// ran finishes a call that has a reply, or else may have run.
func (q *slotQueue) ran(c *call, reply resp.Reply, err error) {
	// Any waiting call before it has been overtaken, which takes a node that
	// recovers between two commands, or a broken link.
	for earlier := c.inQueue.Prev(); earlier != nil && q.waiting > 0; {
		overtaken := earlier
		earlier = earlier.inQueue.Prev()
		switch {
		case overtaken.link != nil:
		case c.writes:
			q.finish(overtaken, nil, outcome.Unavailable(errOvertaken))
		case overtaken.writes:
			q.refuse(c, Refusal{})
			return
		}
	}
	if c.writes {
		q.pipeline.noteWriteOn(q.slot, c.link.Node())
	}
	if c.scans != nil && c.kind == transactionCall {
		reply = keyscan.SealAll(c.scans, reply, ProcessOf(c.link))
	} else if c.scans != nil {
		reply = c.scans[0].Seal(reply, ProcessOf(c.link))
	}
	q.attempts, q.probing, q.cautious = 0, false, max(q.cautious-1, 0)
	q.finish(c, reply, err)
}

// finish takes a call out of the queue and gives its receiver the reply, or else err.
func (q *slotQueue) finish(c *call, reply resp.Reply, err error) {
	q.pipeline.Router.measure(c, reply)
	if c.link != nil {
		q.markWaiting(c)
	}
	q.waiting--
	q.calls.Remove(&c.inQueue)

	p, receiver := q.pipeline, c.receiver
	r := p.Router
	if c.script != nil {
		c.script.forgetIfRejected(r, reply)
	}
	r.deadlines.remove(c)
	r.Loop.Buffers.Put(c.frame)
	*c = call{}
	r.freeCalls.Put(c)
	if q.calls.Len() == 0 {
		q.release()
	} else {
		q.advance()
	}
	if p.countAnswer(); err != nil {
		deliverFailure(receiver, err)
	} else {
		receiver.Answer(reply)
	}
}

// advance starts the next round once nothing is in flight.
func (q *slotQueue) advance() {
	if q.sent > 0 || q.retry.Running() {
		return
	}
	refused, wait := q.refused, q.wait
	q.refused, q.wait = false, false
	switch {
	case wait || refused && q.attempts >= promptRetries:
		q.retryLater()
		return
	case refused:
		q.attempts++
	}
	q.sendWaiting()
}

func (q *slotQueue) retryLater() {
	q.retry.Reset(q.pipeline.Router.backoff(q.attempts))
	q.attempts++
}

// sendWaiting sends as many calls as may be in flight together. None is, yet.
func (q *slotQueue) sendWaiting() {
	if q.calls.First().deadline <= q.pipeline.Router.Loop.Now() {
		return // about to expire: sending it would only make its outcome unknown
	}
	if q.sendBatch() {
		return
	}
	c := q.calls.First()
	for c != nil && (q.sent == 0 || !q.probing) && q.trySend(c) {
		c = c.inQueue.Next()
	}
	// An ASK is true only for a moment.
	for ; c != nil && q.cautious > 0; c = c.inQueue.Next() {
		c.askNode = nil
	}
}

// retryWaiting is sendWaiting for the queue's timer.
func (q *slotQueue) retryWaiting() {
	defer q.pipeline.contain()
	q.sendWaiting()
}
