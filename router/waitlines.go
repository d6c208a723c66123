package router

import (
	"container/list"
	"sync"
	"sync/atomic"

	"github.com/slotway/slotway/topology"
)

// waitLines keeps the blocked clients of all loops in order of arrival, key by
// key. Only the first in a line talks to the nodes while it waits, so idle
// waiters cost them next to nothing. Any loop may call its methods.
type waitLines struct {
	mu      sync.Mutex
	bySlot  map[int]map[string]keyLines
	tickets uint64 // handed out so far
	// occupied lets a redirect skip the lock when nobody waits in its slot.
	occupied [topology.Slots]atomic.Bool
}

// keyLines holds the lines at one key, by what they wait for.
type keyLines map[lineKind]*list.List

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

func (j *Job) lineName(key []byte, purpose string) lineName {
	return lineName{topology.Slot(key), string(key), lineKind{database: j.pipeline.profile.Database, purpose: purpose}}
}

// waiter is a job as other loops see it.
type waiter struct {
	job    *Job
	ticket uint64      // its turn, from when it first joined a line
	nudged atomic.Bool // it should look around again
}

func (w *waiter) nudge() {
	if !w.nudged.Swap(true) {
		w.job.router.loop.Post(w.job.task.Wake)
	}
}

// linePlace is a waiter's place in one line.
type linePlace struct {
	lineName
	waiter  *waiter
	line    *list.List
	element *list.Element
	at      string // the address of the node where it listens, if any
}

func placeOf(element *list.Element) *linePlace {
	if element == nil {
		return nil
	}
	place, _ := element.Value.(*linePlace)
	return place
}

// join enters lines in the order of tickets, so that any two waiters stand in the
// same order in every line that they share.
func (l *waitLines) join(w *waiter, names ...lineName) []*linePlace {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.bySlot == nil {
		l.bySlot = map[int]map[string]keyLines{}
	}
	if w.ticket == 0 {
		l.tickets++
		w.ticket = l.tickets
	}
	places := make([]*linePlace, len(names))
	for i, name := range names {
		if l.bySlot[name.slot] == nil {
			l.bySlot[name.slot] = map[string]keyLines{}
			l.occupied[name.slot].Store(true)
		}
		keys := l.bySlot[name.slot]
		if keys[name.key] == nil {
			keys[name.key] = keyLines{}
		}
		line := keys[name.key][name.kind]
		if line == nil {
			line = list.New()
			keys[name.key][name.kind] = line
		}
		places[i] = &linePlace{lineName: name, waiter: w, line: line}
		places[i].element = line.PushBack(places[i])
		for e := places[i].element; e.Prev() != nil && placeOf(e.Prev()).waiter.ticket > w.ticket; {
			line.MoveBefore(e, e.Prev())
		}
	}
	return places
}

// leave gives up places, and tells whoever was waiting on them.
func (l *waitLines) leave(places ...*linePlace) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, place := range places {
		if next := placeOf(place.element.Next()); next != nil && (place.element.Prev() == nil || place.at != next.at) {
			next.waiter.nudge()
		}
		if place.line.Remove(place.element); place.line.Len() > 0 {
			continue
		}
		keys := l.bySlot[place.slot]
		if delete(keys[place.key], place.kind); len(keys[place.key]) == 0 {
			delete(keys, place.key)
		}
		if len(keys) == 0 {
			delete(l.bySlot, place.slot)
			l.occupied[place.slot].Store(false)
		}
	}
}

// length counts those in a line.
func (l *waitLines) length(name lineName) int {
	l.mu.Lock()
	defer l.mu.Unlock()
	if line := l.bySlot[name.slot][name.key][name.kind]; line != nil {
		return line.Len()
	}
	return 0
}

// ahead counts those before a place.
func (l *waitLines) ahead(place *linePlace) (count int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for e := place.element.Prev(); e != nil; e = e.Prev() {
		count++
	}
	return count
}

// before tells where the place just ahead listens, or that there is none.
func (l *waitLines) before(place *linePlace) (at string, first bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if previous := placeOf(place.element.Prev()); previous != nil {
		return previous.at, false
	}
	return "", true
}

// settle records where a place listens. With lead, the next in line is told to follow.
func (l *waitLines) settle(place *linePlace, at string, lead bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	place.at = at
	if next := placeOf(place.element.Next()); lead && next != nil && next.at != at {
		next.waiter.nudge()
	}
}

// changed tells the first in each line at a key that it has been written.
func (l *waitLines) changed(key []byte) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, line := range l.bySlot[topology.Slot(key)][string(key)] {
		placeOf(line.Front()).waiter.nudge()
	}
}

// redirected tells the first in each line of a slot that its key may now be at addr.
func (l *waitLines) redirected(slot int, addr string) {
	if !l.occupied[slot].Load() {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, lines := range l.bySlot[slot] {
		for _, line := range lines {
			if first := placeOf(line.Front()); first.at != "" && first.at != addr {
				first.waiter.nudge()
			}
		}
	}
}

// nudgeIf nudges the waiters whose places meet a condition, which is tested under the lock.
func (l *waitLines) nudgeIf(condition func(*linePlace) bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, keys := range l.bySlot {
		for _, lines := range keys {
			for _, line := range lines {
				for e := line.Front(); e != nil; e = e.Next() {
					if place := placeOf(e); condition(place) {
						place.waiter.nudge()
					}
				}
			}
		}
	}
}

// rerouteWaiters shows a new map to those of this loop's waiters that it may concern.
func (r *Router) rerouteWaiters() {
	r.shared.lines.nudgeIf(func(place *linePlace) bool {
		return place.waiter.job.router == r && place.at != r.masterAddr(place.slot)
	})
}

func (r *Router) masterAddr(slot int) string {
	if master, err := r.master(slot); err == nil {
		return master.Addr
	}
	return ""
}
