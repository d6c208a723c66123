package backend

// Ticket is a request's place in its link.
type Ticket uint64

type entry struct {
	request Request // nil once abandoned
	end     uint64  // offset in the connection's output just past the request
	replies int32   // still owed
	alone   bool
}

// queue is a ring of a link's requests: those from head to unwritten await
// replies, and those from there to tail have not left the proxy.
type queue struct {
	ring                  []entry // its length is a power of two
	head, unwritten, tail Ticket
}

func (q *queue) at(ticket Ticket) *entry { return &q.ring[int(ticket)&(len(q.ring)-1)] }

func (q *queue) push(e entry) Ticket {
	if int(q.tail-q.head) == len(q.ring) {
		q.grow()
	}
	*q.at(q.tail) = e
	q.tail++
	return q.tail - 1
}

func (q *queue) grow() {
	old := *q
	q.ring = make([]entry, max(2*len(old.ring), 4))
	for ticket := q.head; ticket < q.tail; ticket++ {
		*q.at(ticket) = *old.at(ticket)
	}
}

// dropAnswered moves head to the first written request that is owed a reply.
func (q *queue) dropAnswered() {
	for ; q.head < q.unwritten && q.at(q.head).replies == 0; q.head++ {
		q.at(q.head).request = nil
	}
}

// awaited reports whether anyone still wants a reply that is owed.
func (q *queue) awaited() bool {
	for ticket := q.head; ticket < q.unwritten; ticket++ {
		if q.at(ticket).request != nil {
			return true
		}
	}
	return false
}
