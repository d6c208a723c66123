package proxy

import (
	"github.com/slotway/slotway/internal/reactor"
	"github.com/slotway/slotway/internal/resp"
)

// A client's window is how many of its requests may await replies. Nobody knows
// a reply's size beforehand, so the window opens as replies prove small, and
// narrows to about windowBytes when they are large.
const (
	firstWindow = 32
	minWindow   = 2
	maxWindow   = 256
	windowBytes = 8 << 20

	placesPerBlock = 32
)

// replyQueue puts a session's replies in the order of its requests.
type replyQueue struct {
	first, last *pendingReply
	count       int
	bytes       int // of requests under way, and of replies that came early
	window      int
}

// pendingReply is one place in a replyQueue.
type pendingReply struct {
	session  *session
	next     *pendingReply
	block    *reactor.Block[pendingReply]
	early    reactor.Stash // once the reply is here but not yet due
	size     int           // its share of the queue's bytes
	timing   stopwatch
	then     func() // for a place without a reply: called when its turn comes
	answered bool
}

func (q *replyQueue) hasRoom() bool { return q.count < q.window && q.bytes < windowBytes }

func (q *replyQueue) adaptWindow(replySize int) {
	if replySize*q.window > windowBytes {
		q.window = max(windowBytes/replySize, minWindow)
	} else if q.window < maxWindow {
		q.window++
	}
}

// newPendingReply makes a place, which must then be awaited or recycled.
func (s *session) newPendingReply() *pendingReply {
	places, block := s.worker.places.Take(1)
	p := &places[0]
	p.session, p.block = s, block
	return p
}

func (p *pendingReply) recycle() {
	p.block.Release()
	*p = pendingReply{}
}

// await puts the place at the end of the queue.
func (p *pendingReply) await(requestSize int) {
	q := &p.session.replies
	if q.last != nil {
		q.last.next = p
	} else {
		q.first = p
	}
	q.last, p.size = p, requestSize
	q.count++
	q.bytes += requestSize
}

// Answer implements router.Receiver.
func (p *pendingReply) Answer(reply resp.Reply) {
	p.stopTiming(reply)
	s := p.session
	q, loop := &s.replies, s.worker.loop
	q.adaptWindow(len(reply))
	if len(reply) >= largeReply && (s.closed || !s.affords(len(reply)+s.conn.Unread())) {
		reply = nil
	}
	if p != q.first {
		q.bytes += len(reply) - p.size
		p.early, p.size, p.answered = loop.Stash(reply), len(reply), true
		return
	}
	s.conn.Write(reply)
	arrived := p.timing.started
	for q.pop(); q.first != nil && q.first.answered; q.pop() {
		s.conn.Write(q.first.early.Bytes)
		loop.Unstash(q.first.early)
		if then := q.first.then; then != nil {
			then()
		}
	}
	// Requests that came together are answered together.
	s.conn.Cork(q.first != nil && q.first.timing.started == arrived)
	s.resume()
}

func (q *replyQueue) pop() {
	p := q.first
	if q.first = p.next; q.first == nil {
		q.last = nil
	}
	q.count--
	q.bytes -= p.size
	p.recycle()
}

// afterReplies calls then, which must not touch the queue, once all replies now
// owed have been written.
func (s *session) afterReplies(then func()) {
	if s.replies.first == nil {
		then()
		return
	}
	p := s.newPendingReply()
	p.await(0)
	p.answered, p.then = true, then
}

// reply answers the current command, unless the client wants no reply.
func (s *session) reply(reply resp.Reply) {
	s.measureReply(reply)
	if !s.muted {
		s.send(reply)
	}
}

// send writes bytes that the proxy has at hand, behind all replies still owed.
func (s *session) send(reply resp.Reply) {
	if s.replies.first == nil {
		s.conn.Write(reply)
		return
	}
	p := s.newPendingReply()
	p.await(0)
	p.Answer(reply)
}
