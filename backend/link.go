package backend

import (
	"context"
	"time"

	"github.com/slotway/slotway/internal/reactor"
	"github.com/slotway/slotway/internal/resp"
)

// Request is what a link carries: one or more commands, sent back to back.
// Its methods are never called from within Send, except Encode.
type Request interface {
	// Encode writes the commands and returns how many replies they get.
	Encode(out *reactor.Conn) (replies int)
	// Replied is called once per reply. The bytes are valid only during the call.
	Replied(reply resp.Reply)
	// Failed says that the remaining replies will not come. Unless sent is set,
	// the node never had the last command whole, so that command did not run.
	Failed(cause error, sent bool)
}

type linkState uint8

const (
	linkDialling linkState = iota
	linkHandshaking
	linkReady
	linkClosed
)

type linkKind uint8

const (
	sharedLink linkKind = iota
	leasedLink
	spareLink // released, and waiting for its next lease
)

// Link is one pipelined connection to a node. It never reconnects: once it has
// failed, its profile opens another.
type Link struct {
	// OnPush hears RESP3 pushes, and any other frame that arrives while no reply
	// is owed. The bytes are valid only during the call.
	OnPush func(frame resp.Reply)
	// OnLost hears of any end but its user's own Close, after the requests.
	OnLost func(cause error)
	// Prompt says that a leased link carries nothing that blocks, so that its
	// silence counts against the node as a shared link's does.
	Prompt bool
	// ForBusyNode lets a leased link open to a server that a script keeps from
	// proving who it is. It is for finding and killing that script, and no more.
	ForBusyNode bool

	conn    *reactor.Conn
	queue   queue
	scanner resp.ReplyScanner
	state   linkState
	partial bool
	retired bool // it is not handed out again
	progress

	pool       *Pool
	profile    *Profile
	node       *Node
	kind       linkKind
	readOnly   bool
	use        sharedUse
	round      *round // of the handshake
	server     Server
	proven     bool
	cancelDial context.CancelFunc
	openedAt   time.Duration
	spareSince time.Duration
}

// Node is the link's far end.
func (l *Link) Node() *Node { return l.node }

// Closed reports that the link takes no more requests.
func (l *Link) Closed() bool { return l.state == linkClosed }

// MidReply reports that the last bytes received were only part of a reply.
func (l *Link) MidReply() bool { return l.partial }

func (l *Link) idle() bool { return l.queue.head == l.queue.tail }

// Send queues a request behind all earlier ones. The link must not be Closed.
func (l *Link) Send(request Request) Ticket { return l.send(entry{request: request}) }

// SendAlone is Send for a request that is written only when no reply is owed.
// AUTH needs that: Redis 7.2 and Valkey leave out its error if earlier replies
// are still in their buffer, and the next request's reply would pass for its own.
func (l *Link) SendAlone(request Request) Ticket { return l.send(entry{request: request, alone: true}) }

func (l *Link) send(e entry) Ticket {
	ticket := l.queue.push(e)
	if l.state == linkReady && !l.stalled {
		l.writeWaiting()
	}
	l.pool.watch()
	return ticket
}

func (l *Link) writeWaiting() {
	for q := &l.queue; q.unwritten < q.tail; q.unwritten++ {
		if e := q.at(q.unwritten); e.request != nil {
			if e.alone {
				if q.dropAnswered(); q.head < q.unwritten {
					return
				}
			}
			e.replies = int32(e.request.Encode(l.conn))
			e.end = l.conn.Written()
		}
	}
	l.queue.dropAnswered()
}

// Written reports whether a request that is still unanswered has been handed
// to the connection, and so may run.
func (l *Link) Written(ticket Ticket) bool { return ticket < l.queue.unwritten }

// Abandon gives up on an unanswered request, which hears nothing more. If it
// has been written, its replies are read and dropped.
func (l *Link) Abandon(ticket Ticket) {
	if ticket >= l.queue.head { // a panic can leave a request with a spent ticket
		l.queue.at(ticket).request = nil
	}
}

// Replace has another request hear the outcome of one that still awaits it.
func (l *Link) Replace(ticket Ticket, request Request) {
	if e := l.queue.at(ticket); ticket >= l.queue.head && e.request != nil {
		e.request = request
	}
}

// Close ends the link. Its unanswered requests fail.
func (l *Link) Close() {
	l.OnLost = nil
	l.fail(errClosed)
}

func (l *Link) fail(cause error) {
	if l.state == linkClosed {
		return
	}
	l.state = linkClosed
	l.cancelDial()
	l.endProbe()
	l.profile.forget(l)
	var sent uint64
	if l.conn != nil {
		if l.idle() {
			l.conn.Close()
		} else {
			l.conn.Abort()
		}
		sent = l.conn.Sent()
	}
	// A request may abandon a later one as it fails, so the queue stays whole meanwhile.
	for q := &l.queue; q.head < q.tail; q.head++ {
		e := q.at(q.head)
		if request := e.request; request != nil {
			e.request = nil
			request.Failed(cause, l.Written(q.head) && e.end <= sent)
		}
	}
	if l.OnLost != nil {
		l.OnLost(cause)
	}
}

// recallUnwritten fails the requests that have not left the proxy.
func (l *Link) recallUnwritten(cause error) {
	for ticket, end := l.queue.unwritten, l.queue.tail; ticket < end; ticket++ {
		if request := l.queue.at(ticket).request; request != nil {
			l.Abandon(ticket)
			request.Failed(cause, false)
		}
	}
}

// linkHandler is a Link as its connection sees it.
type linkHandler Link

func (h *linkHandler) Received(data []byte) (consumed int) {
	l := (*Link)(h)
	for l.state != linkClosed && consumed < len(data) {
		length, err := l.scanner.Scan(data[consumed:])
		if err != nil {
			l.lose(errOutOfStep, err)
		}
		if length == 0 {
			break
		}
		l.deliver(data[consumed : consumed+length])
		consumed += length
	}
	l.partial = consumed < len(data)
	l.heard()
	return consumed
}

func (l *Link) deliver(reply resp.Reply) {
	q := &l.queue
	owed := q.head < q.unwritten
	switch {
	case owed && reply[0] != '>':
		e := q.at(q.head)
		request := e.request
		if e.replies--; e.replies == 0 {
			q.dropAnswered()
		}
		if l.kind == leasedLink && precedesClose(reply) {
			l.retired = true
		}
		if request != nil {
			request.Replied(reply)
		}
	case l.state == linkHandshaking:
		l.handshakeReplied(reply)
	case l.OnPush != nil:
		l.OnPush(reply)
	case reply[0] != '>':
		l.lose(errOutOfStep, errOutOfStep)
	}
}

func (h *linkHandler) Drained() {}

func (h *linkHandler) Ended(err error) { (*Link)(h).lose(errLost, err) }
