package reactor

import "time"

const (
	napTime    = 100 * time.Microsecond
	paceWindow = 4 * time.Millisecond
	// A client that sends again within this time would be slowed by naps.
	hurriedGap = time.Millisecond
	// A turn with this many events has paid for its wake-up.
	fullTurn = 8
	// Fewer requests than this in a window would not share their turns.
	crowdedWindow = 32
)

// pace decides when a loop naps before it waits for events, as a network card
// moderates its interrupts. Being woken for each request costs both the loop and
// its peers more than forwarding it; during a nap nobody wakes anybody, and the
// next turn serves several. It pays, and is harmless, only while the loop is
// busy with many clients that each take their time.
type pace struct {
	since, worked     time.Duration
	requests, hurried int
	napping           bool
	lastEvents        int
}

// NoteRequest tells the loop of input from a client whose last was gap ago.
func (l *Loop) NoteRequest(gap time.Duration) {
	if l.pace.requests++; gap < hurriedGap {
		l.pace.hurried++
	}
}

// wantsNap is asked at the end of a turn that ran from start to end.
func (p *pace) wantsNap(start, end time.Duration) bool {
	p.worked += end - start
	if window := end - p.since; window >= paceWindow {
		p.napping = p.worked >= window/3 && p.requests >= crowdedWindow && p.hurried <= p.requests/4
		p.since, p.worked, p.requests, p.hurried = end, 0, 0, 0
	}
	return p.napping && p.lastEvents < fullTurn
}
