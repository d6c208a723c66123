package blocking

import (
	"sync"
	"sync/atomic"

	"github.com/slotway/slotway/internal/intrusive"
	"github.com/slotway/slotway/router/internal/core"
	"github.com/slotway/slotway/topology"
)

// Lines keeps the blocked clients of all loops in order of arrival, key by
// key. Only the first in a line talks to the nodes while it waits, so idle
// waiters cost them next to nothing. The zero value is ready.
type Lines struct {
	mu      sync.Mutex
	bySlot  map[int]map[string]keyLines
	tickets uint64 // handed out so far
	// occupied lets a redirect skip the lock when nobody waits in its slot.
	occupied [topology.Slots]atomic.Bool
}

type line = intrusive.List[*place]

// keyLines has the lines at one key, by what they wait for.
type keyLines map[lineKind]*line

// lineKind tells apart the lines at one key. Those in a line compete for the
// same elements, or would all get the same answer.
type lineKind struct {
	database int
	purpose  string
	arriving bool // see arrival
}

// lineName identifies a line.
type lineName struct {
	slot int
	key  string
	kind lineKind
}

func (w *waiter) lineAt(key []byte, purpose string) lineName {
	return lineName{topology.Slot(key), string(key), lineKind{database: w.job.Profile().Database, purpose: purpose}}
}

// waiter is a job as other loops see it.
type waiter struct {
	job    *core.Job
	lines  *Lines
	ticket uint64      // its turn, from when it first joined a line
	nudged atomic.Bool // it should look around again
}

func (w *waiter) nudge() {
	if !w.nudged.Swap(true) {
		w.job.Task.PostWake()
	}
}

// place is a waiter's place in one line.
type place struct {
	lineName
	waiter *waiter
	line   *line
	links  intrusive.Links[*place]
	at     string // the address of the node where it listens, if any
}

// join enters lines in the order of tickets, so that any two waiters stand in the
// same order in every line that they share.
func (l *Lines) join(w *waiter, names ...lineName) []*place {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.bySlot == nil {
		l.bySlot = map[int]map[string]keyLines{}
	}
	if w.ticket == 0 {
		l.tickets++
		w.ticket = l.tickets
	}
	places := make([]*place, len(names))
	for i, name := range names {
		if l.bySlot[name.slot] == nil {
			l.bySlot[name.slot] = map[string]keyLines{}
			l.occupied[name.slot].Store(true)
		}
		keys := l.bySlot[name.slot]
		if keys[name.key] == nil {
			keys[name.key] = keyLines{}
		}
		if keys[name.key][name.kind] == nil {
			keys[name.key][name.kind] = new(line)
		}
		p := &place{lineName: name, waiter: w, line: keys[name.key][name.kind]}
		var behind *intrusive.Links[*place]
		for other := p.line.Last(); other != nil && behind == nil; other = other.links.Prev() {
			if other.waiter.ticket <= w.ticket {
				behind = &other.links
			}
		}
		p.line.InsertAfter(behind, p, &p.links)
		places[i] = p
	}
	return places
}

// leave gives up places, and tells whoever was waiting on them.
func (l *Lines) leave(places ...*place) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, p := range places {
		if next := p.links.Next(); next != nil && (p.links.Prev() == nil || p.at != next.at) {
			next.waiter.nudge()
		}
		if p.line.Remove(&p.links); p.line.Len() > 0 {
			continue
		}
		keys := l.bySlot[p.slot]
		if delete(keys[p.key], p.kind); len(keys[p.key]) == 0 {
			delete(keys, p.key)
		}
		if len(keys) == 0 {
			delete(l.bySlot, p.slot)
			l.occupied[p.slot].Store(false)
		}
	}
}

// length counts those in a line.
func (l *Lines) length(name lineName) int {
	l.mu.Lock()
	defer l.mu.Unlock()
	if line := l.bySlot[name.slot][name.key][name.kind]; line != nil {
		return line.Len()
	}
	return 0
}

// ahead counts those before a p.
func (l *Lines) ahead(p *place) (count int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for other := p.links.Prev(); other != nil; other = other.links.Prev() {
		count++
	}
	return count
}

// before tells where the place just ahead listens, or that there is none.
func (l *Lines) before(p *place) (at string, first bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if previous := p.links.Prev(); previous != nil {
		return previous.at, false
	}
	return "", true
}

// settle records where a place listens. With lead, the next in line is told to follow.
func (l *Lines) settle(p *place, at string, lead bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	p.at = at
	if next := p.links.Next(); lead && next != nil && next.at != at {
		next.waiter.nudge()
	}
}

// changed tells the first in each line at a key that it has been written.
func (l *Lines) changed(key []byte) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, line := range l.bySlot[topology.Slot(key)][string(key)] {
		line.First().waiter.nudge()
	}
}

// redirected tells the first in each line of a slot that its key may now be at addr.
func (l *Lines) redirected(slot int, addr string) {
	if !l.occupied[slot].Load() {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, lines := range l.bySlot[slot] {
		for _, line := range lines {
			if first := line.First(); first.at != "" && first.at != addr {
				first.waiter.nudge()
			}
		}
	}
}

// nudgeIf nudges the waiters whose places meet a condition, which is tested under the lock.
func (l *Lines) nudgeIf(condition func(*place) bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, keys := range l.bySlot {
		for _, lines := range keys {
			for _, line := range lines {
				for p := line.First(); p != nil; p = p.links.Next() {
					if condition(p) {
						p.waiter.nudge()
					}
				}
			}
		}
	}
}
