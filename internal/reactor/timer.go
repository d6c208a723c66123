package reactor

import (
	"container/heap"
	"time"
)

// Timer runs a function on its loop. It can be reused without allocating.
type Timer struct {
	loop     *Loop
	fire     func()
	due      time.Duration
	position int // in the heap, from 1; zero when stopped
}

// NewTimer makes a stopped timer.
func (l *Loop) NewTimer(fire func()) *Timer { return &Timer{loop: l, fire: fire} }

// Every runs f repeatedly until the returned timer is stopped.
func (l *Loop) Every(interval time.Duration, f func()) *Timer {
	t := l.NewTimer(nil)
	t.fire = func() {
		t.Reset(interval)
		f()
	}
	t.Reset(interval)
	return t
}

// Reset schedules the timer, never earlier than the next turn.
func (t *Timer) Reset(after time.Duration) {
	t.due = t.loop.now + max(after, 1)
	if t.Running() {
		heap.Fix(&t.loop.timers, t.position-1)
	} else {
		heap.Push(&t.loop.timers, t)
	}
}

// Stop cancels the timer if it is running.
func (t *Timer) Stop() {
	if t.Running() {
		heap.Remove(&t.loop.timers, t.position-1)
	}
}

// Running reports whether the timer is yet to fire.
func (t *Timer) Running() bool { return t.position > 0 }

// DueBy reports whether the timer will fire by a time on the loop's clock.
func (t *Timer) DueBy(deadline time.Duration) bool { return t.Running() && t.due <= deadline }

func (l *Loop) untilNextTimer() time.Duration {
	if len(l.timers) == 0 {
		return forever
	}
	return max(l.timers[0].due-l.now, 0)
}

func (l *Loop) fireTimers() {
	for len(l.timers) > 0 && l.timers[0].due <= l.now {
		t := l.timers[0]
		t.Stop()
		l.survive(t.fire)
	}
}

type timerHeap []*Timer

func (h timerHeap) Len() int           { return len(h) }
func (h timerHeap) Less(i, j int) bool { return h[i].due < h[j].due }

func (h timerHeap) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].position, h[j].position = i+1, j+1
}

func (h *timerHeap) Push(item any) {
	t := item.(*Timer)
	*h = append(*h, t)
	t.position = len(*h)
}

func (h *timerHeap) Pop() any {
	last := len(*h) - 1
	t := (*h)[last]
	(*h)[last], t.position = nil, 0
	*h = (*h)[:last]
	return t
}
