package reactor

import "time"

const (
	shortNap, longNap = 100 * time.Microsecond, time.Millisecond
	// Beyond shortNap, a nap is this many times shorter than the nodes' answers take.
	napsPerLatency = 8
	paceWindow     = 4 * time.Millisecond
	// A client that sends again within this time would be slowed by naps.
	hurriedGap = time.Millisecond
	// A turn with this many events has paid for its wake-up.
	fullTurn = 8
	// With this much input per request, sockets would fill during a nap.
	heavyRequest = 32 << 10
	heavyMemory  = 100 * time.Millisecond
)

// pace decides when a loop naps before it waits for events, as a network card
// moderates its interrupts. Being woken for each request costs the loop and its
// peers more than forwarding it; during a nap nobody wakes it, and the next turn
// serves several. That is harmless only if clients take their time, and either
// the loop is busy or the nodes are slow.
type pace struct {
	nap, awakeUntil time.Duration
	lastEvents      int
	paceCounts
}

// paceCounts covers one window.
type paceCounts struct {
	since, worked, waited             time.Duration
	requests, hurried, answers, bytes int
}

// NoteRequest tells the loop of input from a client whose last was gap ago.
func (l *Loop) NoteRequest(gap time.Duration) {
	if l.pace.requests++; gap < hurriedGap {
		l.pace.hurried++
	}
}

// NoteAnswer tells the loop how long the nodes took over some requests.
func (l *Loop) NoteAnswer(latency time.Duration) {
	l.pace.waited += min(latency, napsPerLatency*longNap)
	l.pace.answers++
}

// napAfter is how long to nap, if at all, after a turn that ran from start to end.
func (p *pace) napAfter(start, end time.Duration) time.Duration {
	p.worked += end - start
	if window := end - p.since; window >= paceWindow {
		if p.bytes > max(p.requests, fullTurn)*heavyRequest {
			p.awakeUntil = end + heavyMemory
		}
		p.nap, p.paceCounts = p.suitableNap(window), paceCounts{since: end}
	}
	if p.lastEvents >= fullTurn || end < p.awakeUntil {
		return 0
	}
	return p.nap
}

func (c *paceCounts) suitableNap(window time.Duration) time.Duration {
	if c.hurried > c.requests/4 {
		return 0
	}
	nap := c.waited / time.Duration(napsPerLatency*max(c.answers, 1))
	if busy := c.worked >= window/3; nap < shortNap && !busy {
		return 0
	}
	nap = max(nap, shortNap)
	if gathersOne := nap*time.Duration(c.requests) >= window*3/4; !gathersOne {
		return 0
	}
	return nap
}
