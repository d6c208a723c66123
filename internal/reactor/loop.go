// Package reactor runs an event loop: sockets, timers and sequential tasks on
// one logical thread. Nothing that a loop owns needs a lock, because only the
// loop touches it. Post, Call and Stop are the ways in from other goroutines.
package reactor

import (
	"sync"
	"sync/atomic"
	"time"
)

// What a loop is doing, so that Post knows how to wake it.
const (
	running int32 = iota
	polling
	parked
)

const (
	// A loop that had socket events waits this long in the kernel for more
	// before it parks as an ordinary goroutine.
	hotWait  = 10 * time.Millisecond
	forever  = time.Hour
	readSize = 256 << 10
	// Deferred work often defers more; past this depth the sockets get a turn.
	deferredPasses = 4
)

var epoch = time.Now()

// Clock converts an instant to the monotonic scale of Loop.Now.
func Clock(t time.Time) time.Duration { return t.Sub(epoch) }

// Loop is one event loop. A turn reads all that is ready, runs what was posted
// or is due, then writes once to each socket that has output.
type Loop struct {
	// Buffers recycles the loop's byte slices.
	Buffers Buffers

	now       time.Duration
	poller    *poller // nil when sockets are served by goroutines
	pace      pace
	hotUntil  time.Duration
	stashes   *Slab[byte]
	scratch   []byte
	timers    timerHeap
	deferred  queue[func()]
	unsent    queue[*Conn]
	corked    queue[*Conn]
	corkTimer *Timer
	conns     map[*Conn]struct{}
	tasks     map[*Task]struct{}
	onPanic   func(error)
	stopping  bool

	state    atomic.Int32
	hasPosts atomic.Bool
	unpark   chan struct{}
	alarm    *time.Timer
	done     chan struct{}

	postsMu sync.Mutex
	posts   queue[func()]
	closed  bool
}

// New makes a loop. With native set it serves plain sockets itself where the
// system has epoll; all other connections get goroutines. onPanic hears of
// every panic on the loop, which ends only its connection, task or function.
func New(native bool, onPanic func(error)) (*Loop, error) {
	l := &Loop{
		now:     time.Since(epoch),
		conns:   map[*Conn]struct{}{},
		tasks:   map[*Task]struct{}{},
		onPanic: onPanic,
		unpark:  make(chan struct{}, 1),
		alarm:   time.NewTimer(forever),
		done:    make(chan struct{}),
	}
	if native {
		var err error
		if l.poller, err = newPoller(l); err != nil {
			return nil, err
		}
	}
	l.stashes = NewSlab[byte](l, stashBlock)
	l.corkTimer = l.NewTimer(l.uncorkAll)
	l.Every(trimInterval, l.Buffers.trim)
	return l, nil
}

// Now is the monotonic time at which this turn began.
func (l *Loop) Now() time.Duration { return l.now }

// Run serves until Stop, then ends every task and closes every connection.
func (l *Loop) Run() {
	defer close(l.done)
	for !l.stopping {
		l.wait()
		if l.hasPosts.Load() {
			l.runPosts(false)
		}
		l.fireTimers()
		for pass := 0; pass < deferredPasses && l.deferred.pending(); pass++ {
			l.runAll(l.deferred.take())
		}
		l.flush()
	}
	l.runPosts(true)
	for task := range l.tasks {
		task.stop()
	}
	for conn := range l.conns {
		conn.Close()
	}
	if l.poller != nil {
		l.poller.close()
	}
}

// Stop ends Run and waits for it. It must not be called on the loop.
func (l *Loop) Stop() {
	l.Post(func() { l.stopping = true })
	<-l.done
}

// Post has the loop run f, in the order posted. It reports false, and f never
// runs, if the loop has stopped. Any goroutine may call it.
func (l *Loop) Post(f func()) bool {
	l.postsMu.Lock()
	defer l.postsMu.Unlock()
	if l.closed {
		return false
	}
	l.posts.add(f)
	if !l.hasPosts.Swap(true) {
		switch l.state.Load() {
		case polling:
			l.poller.interrupt()
		case parked:
			l.wakeParked()
		}
	}
	return true
}

// Call is Post that waits for f to return. No loop may call it.
func (l *Loop) Call(f func()) bool {
	returned := make(chan struct{})
	if !l.Post(func() { defer close(returned); f() }) {
		return false
	}
	<-returned
	return true
}

// Defer runs f once the current event has been handled.
func (l *Loop) Defer(f func()) { l.deferred.add(f) }

func (l *Loop) wakeParked() {
	select {
	case l.unpark <- struct{}{}:
	default:
	}
}

// wait sleeps until there is work, and delivers the socket events.
func (l *Loop) wait() {
	timeout := l.untilNextTimer()
	if l.deferred.pending() || l.unsent.pending() {
		timeout = 0
	}
	if l.now >= l.hotUntil {
		l.park(timeout)
		timeout = 0
	} else if delay := l.pace.delayAfter(l.now, time.Since(epoch)); delay > 0 && timeout > 0 {
		l.poller.delay(delay)
	}
	if l.poller == nil {
		l.now = time.Since(epoch)
		return
	}
	l.state.Store(polling)
	if l.hasPosts.Load() {
		timeout = 0
	}
	events := l.poller.wait(min(timeout, hotWait))
	l.state.Store(running)
	l.now, l.pace.lastEvents = time.Since(epoch), events
	if l.poller.deliver(events) {
		l.hotUntil = l.now + hotWait
	}
}

func (l *Loop) park(timeout time.Duration) {
	l.state.Store(parked)
	if timeout > 0 && !l.hasPosts.Load() {
		if l.poller != nil {
			l.poller.watchWhileParked()
		}
		l.alarm.Reset(timeout)
		select {
		case <-l.unpark:
		case <-l.alarm.C:
		}
	}
	l.state.Store(running)
}

func (l *Loop) runPosts(last bool) {
	l.postsMu.Lock()
	posts := l.posts.take()
	l.closed = last
	l.hasPosts.Store(false)
	l.postsMu.Unlock()
	l.runAll(posts)
}

func (l *Loop) flush() {
	conns := l.unsent.take()
	for _, conn := range conns {
		conn.flush()
	}
	clear(conns)
}

func (l *Loop) runAll(work []func()) {
	for _, f := range work {
		l.survive(f)
	}
	clear(work)
}

// queue swaps two slices, so that one batch can be walked while the next fills.
type queue[T any] struct{ filling, taken []T }

func (q *queue[T]) add(item T)    { q.filling = append(q.filling, item) }
func (q *queue[T]) pending() bool { return len(q.filling) > 0 }

// take returns the batch, which is valid until the next take.
func (q *queue[T]) take() []T {
	q.filling, q.taken = q.taken[:0], q.filling
	return q.taken
}
