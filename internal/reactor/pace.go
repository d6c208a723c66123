package reactor

import "time"

const (
	shortDelay, longDelay = 100 * time.Microsecond, time.Millisecond
	// Beyond shortDelay, a delay is this many times shorter than the nodes' answers take.
	delaysPerLatency = 8
	paceWindow       = 4 * time.Millisecond
	// A client that sends again within this time would be slowed by delays.
	hurriedGap = time.Millisecond
	// A turn with this many events has paid for its wake-up.
	fullTurn = 8
	// With this much input per request, sockets would fill during a delay.
	heavyRequest = 32 << 10
	heavyMemory  = 100 * time.Millisecond
)

// pace decides when a loop sleeps before it waits for events, as a network card
// moderates its interrupts. Being woken for each request costs the loop and its
// peers more than forwarding it; during a delay nobody wakes it, and the next turn
// serves several. That is harmless only if clients take their time, and either
// the loop is busy or the nodes are slow.
type pace struct {
	delay, awakeUntil time.Duration
	lastEvents        int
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
	l.pace.waited += min(latency, delaysPerLatency*longDelay)
	l.pace.answers++
}

// delayAfter is how long to sleep, if at all, after a turn that ran from start to end.
func (p *pace) delayAfter(start, end time.Duration) time.Duration {
	p.worked += end - start
	if window := end - p.since; window >= paceWindow {
		if p.bytes > max(p.requests, fullTurn)*heavyRequest {
			p.awakeUntil = end + heavyMemory
		}
		p.delay, p.paceCounts = p.suitableDelay(window), paceCounts{since: end}
	}
	if p.lastEvents >= fullTurn || end < p.awakeUntil {
		return 0
	}
	return p.delay
}

func (c *paceCounts) suitableDelay(window time.Duration) time.Duration {
	if c.hurried > c.requests/4 {
		return 0
	}
	delay := c.waited / time.Duration(delaysPerLatency*max(c.answers, 1))
	if busy := c.worked >= window/3; delay < shortDelay && !busy {
		return 0
	}
	delay = max(delay, shortDelay)
	if gathersOne := delay*time.Duration(c.requests) >= window*3/4; !gathersOne {
		return 0
	}
	return delay
}
