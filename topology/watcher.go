package topology

import (
	"cmp"
	"context"
	"errors"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/slotway/slotway/internal/control"
)

const (
	defaultInterval = 5 * time.Second
	// refreshGap is the least time between the starts of two refreshes.
	refreshGap = 100 * time.Millisecond
	// maxRetryDelay bounds the backoff after failed refreshes.
	maxRetryDelay = time.Second
)

// Options configures a Watcher. Only Seeds is required.
type Options struct {
	// Seeds are host:port addresses of nodes, any one of which will do.
	Seeds              []string
	Username, Password string
	// Login, if set, stands in for those two, and is asked for each new connection.
	Login func() (username, password string)
	// Dial connects to a seed or to an announced address. The default is TCP.
	Dial func(ctx context.Context, addr string) (net.Conn, error)
	// Interval is the time between unrequested refreshes, 5 s by default.
	Interval time.Duration
	Log      hclog.Logger
	// OnChange is called from Run's goroutine with each new map, and with the
	// same map again when a requested refresh confirms it.
	OnChange func(*Map)
	// ProbeAll probes every node's Health from the start.
	ProbeAll bool
}

// Status is how discovery is going.
type Status struct {
	// Map is nil before the first success.
	Map         *Map
	LastSuccess time.Time
	// LastReached is when a node last answered at the address that it announces.
	// It stays zero if only seeds do, as behind NAT.
	LastReached time.Time
	// LastError is why the latest refresh failed, or nil if it did not.
	LastError error
	// Refreshes counts every refresh, and Failures those that failed.
	Refreshes, Failures uint64
}

// Watcher discovers a cluster and follows its changes. Its methods may be
// called from any goroutine.
type Watcher struct {
	access    control.Access
	interval  time.Duration
	onChange  func(*Map)
	log       *foldedLog
	prober    *prober
	requests  chan struct{}
	answers   chan *answer
	rechecked chan serverFacts
	found     chan findings
	status    atomic.Pointer[Status]
	tasks     sync.WaitGroup

	// The rest belongs to Run's goroutine.
	peers       peers
	judge       judge
	facts       serverFacts
	kin         kin
	reachedAt   time.Time
	usualAnswer time.Duration // smoothed time that a node takes to give its view
	requested   bool          // a request still awaits its successful refresh
	complained  bool          // a failure was logged, and no success since
}

// NewWatcher returns a Watcher that does nothing until Run.
func NewWatcher(opts Options) *Watcher {
	w := &Watcher{
		access:    control.Access{Username: opts.Username, Password: opts.Password, Login: opts.Login, Dial: opts.Dial},
		interval:  cmp.Or(max(opts.Interval, 0), defaultInterval),
		onChange:  opts.OnChange,
		log:       newFoldedLog(opts.Log),
		requests:  make(chan struct{}, 1),
		answers:   make(chan *answer),
		rechecked: make(chan serverFacts),
		found:     make(chan findings),
		peers:     newPeers(opts.Seeds),
	}
	w.prober = newProber(w, opts.ProbeAll)
	w.status.Store(new(Status))
	return w
}

// Refresh asks for a refresh that begins after the call. It never blocks, and
// costs next to nothing while one is already asked for.
func (w *Watcher) Refresh() { signal(w.requests) }

// Status returns the current map and the record of refreshes.
func (w *Watcher) Status() Status { return *w.status.Load() }

// Run follows the cluster until ctx ends, retrying for as long as it cannot be
// reached. Call it once.
func (w *Watcher) Run(ctx context.Context) {
	defer w.tasks.Wait()
	ticker := time.NewTicker(w.interval)
	defer ticker.Stop()
	var retryDelay time.Duration
	for ctx.Err() == nil {
		gap := time.After(refreshGap)
		var retry <-chan time.Time
		if w.refresh(ctx) {
			retryDelay = 0
		} else {
			retryDelay = min(2*retryDelay+refreshGap, maxRetryDelay)
			retry = time.After(retryDelay)
		}
		w.idle(ctx, ticker.C, retry)
		sleepUntil(ctx, gap)
	}
}

// idle returns when there is a reason to refresh.
func (w *Watcher) idle(ctx context.Context, tick, retry <-chan time.Time) {
	for {
		select {
		case a := <-w.answers:
			w.noteReached(a)
			w.discard(a)
			continue
		case f := <-w.found:
			if !w.takeFindings(f) {
				continue
			}
		case facts := <-w.rechecked:
			same := facts.server == w.facts.server
			if w.facts = facts; same {
				continue
			}
		case <-tick:
			w.peers.dismissParked()
			w.recheckServer(ctx)
			w.lookAround(ctx)
		case <-w.requests:
			w.requested = true
		case <-retry:
		case <-ctx.Done():
		}
		return
	}
}

// refresh looks for a current view, and reports whether it found one.
func (w *Watcher) refresh(ctx context.Context) bool {
	select {
	case <-w.requests:
		w.requested = true
	default:
	}
	a, err := w.kin.returned, error(nil)
	if a == nil {
		a, err = w.discover(ctx)
	}
	status := w.Status()
	if err == nil && status.Map == nil {
		err = w.loadFirstServer(ctx, a.peer)
	}
	if ctx.Err() != nil || errors.Is(err, errResting) {
		return false
	}
	failing := status.LastError != nil
	status.Refreshes++
	status.LastReached = w.reachedAt
	if status.LastError = err; err != nil {
		status.Failures++
		w.status.Store(&status)
		w.complain(failureMessage(err), err)
		return false
	}
	if w.complained && failing {
		w.log.Info("cluster discovery works again", "node", a.peer.addr)
	}
	w.complained = false
	previous := status.Map
	status.Map, status.LastSuccess = w.adopt(ctx, a, previous), time.Now()
	if previous == nil || a.verdict == foreign {
		w.settleIn(ctx, a)
		status.LastReached = w.reachedAt
	}
	w.status.Store(&status)
	if w.onChange != nil && (w.requested || status.Map != previous) {
		w.onChange(status.Map)
	}
	w.requested = false
	return true
}

// settleIn follows the first view of a cluster.
func (w *Watcher) settleIn(ctx context.Context, a *answer) {
	a.peer.ours, w.reachedAt = true, time.Time{}
	if find(w.peers.members, a.peer.addr) != nil || w.reachesMember(ctx, a.view) {
		w.reachedAt = time.Now()
	} else if ctx.Err() == nil {
		w.log.Warn("no node answers at the address that it announces; behind NAT, set backend.address_map", "seed", a.peer.addr)
	}
	w.lookAround(ctx)
	if a.verdict == foreign {
		w.recheckServer(ctx)
	}
}

func (w *Watcher) complain(message string, cause error) {
	w.complained = w.log.warn(message, cause) || w.complained
}

// adopt returns the map that a's view amounts to: previous, if it is the same.
func (w *Watcher) adopt(ctx context.Context, a *answer, previous *Map) *Map {
	m := a.view.layout
	m.Server = w.facts.server
	for node := range m.nodes() {
		node.Zone = cmp.Or(node.Zone, w.prober.zone(node.ID))
	}
	if a.verdict == foreign {
		w.changeCluster(a)
	}
	w.judge.accept(a.view, a.verdict)
	if previous != nil && previous.equal(m) {
		m, a.view.layout = previous, previous
	} else {
		w.peers.follow(m)
		w.prober.follow(ctx, m)
		w.log.change(previous, m, a.peer.addr)
	}
	w.peers.seat(a.peer)
	if a.view.epochs == nil {
		w.log.warnOnce("CLUSTER NODES is not allowed, so failed nodes and stale views are harder to tell", a.peer.addr)
	}
	return m
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

func sleepUntil(ctx context.Context, alarm <-chan time.Time) {
	select {
	case <-alarm:
	case <-ctx.Done():
	}
}
