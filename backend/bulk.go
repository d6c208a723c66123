package backend

import (
	"bytes"

	"github.com/slotway/slotway/internal/resp"
)

// A shared link is given up if two checks in a row find it this far into a reply.
const longReply = 1 << 20

// Shared reports a link that carries the requests of any number of clients.
func (l *Link) Shared() bool { return l.kind == sharedLink }

// CutShort reports, from within Failed, that the link broke with this request
// next in line at the node.
func (l *Link) CutShort(ticket Ticket) bool { return ticket == l.queue.head && l.Written(ticket) }

// yieldToLongReply keeps new requests from queueing behind a long transfer:
// they get a new link, and this one closes once it owes nothing.
func (l *Link) yieldToLongReply() {
	before := l.inLongReply
	l.inLongReply = l.Shared() && l.conn != nil && l.conn.Unread() >= longReply
	if before && l.inLongReply {
		l.Retire()
	}
}

// sendsAbandoned reports a leased link that is still sending a request that has
// been given up. Were it to arrive, it could undo a write that its client has
// since made over another link.
func (l *Link) sendsAbandoned() bool {
	q := &l.queue
	return l.kind == leasedLink && l.Written(q.head) && q.at(q.head).request == nil && l.conn.Sent() < q.at(q.head).end
}

// precedesClose reports the error after which a node closes the connection.
func precedesClose(reply resp.Reply) bool {
	return bytes.HasPrefix(reply, []byte("-ERR Protocol error"))
}
