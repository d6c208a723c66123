// Package tracking is client-side caching. It has the nodes track keys for a client,
// over a feed from each master: a private connection that carries its tracked reads.
// The nodes never hear of OPTIN or OPTOUT; an untracked read goes over the shared
// links. Whenever a node may have stopped reporting on what the client has cached,
// everything is invalidated.
package tracking

import (
	"slices"
	"time"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/reactor"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/internal/slotset"
	"github.com/slotway/slotway/router/internal/core"
)

const (
	// A flush of the cluster is announced by each master. The first announcement
	// waits this long for the others, so that the client hears one.
	flushPatience = 200 * time.Millisecond
	// AwaitInvalidations gives up on a node after this long.
	catchUpPatience = 250 * time.Millisecond
)

// Options is router.Tracking.
type Options struct {
	Broadcast          bool
	Prefixes           []string
	NoLoop, Redirected bool
	Invalidate         func(keys resp.Reply)
}

// Trackers is the clients of one loop that have tracking on.
type Trackers struct {
	router *core.Router
	all    map[*core.Pipeline]*tracker
}

// New has the trackers follow r's map and redirects.
func New(r *core.Router) *Trackers {
	ts := &Trackers{router: r, all: map[*core.Pipeline]*tracker{}}
	r.OnMap(ts.reviewMap)
	r.OnRedirect(ts.redirected)
	return ts
}

// tracker is one client's core.Tracker.
type tracker struct {
	Options
	among    *Trackers
	pipeline *core.Pipeline
	feeds    map[*backend.Node]*feed
	started  bool // the client has been told that tracking is on
	wrote    bool // the job under way has; see BeginWrite
	upkeep   *reactor.Timer
	flush    *reactor.Timer // runs while announcements are collected
}

func trackerOf(p *core.Pipeline) *tracker {
	t, _ := p.Tracker.(*tracker)
	return t
}

// Track turns tracking on, or changes its options; Prefixes may only grow. It
// fails, and leaves tracking off if it was, when the nodes refuse or no leases
// are left. Nodes that are down are taken up later.
func (ts *Trackers) Track(j *core.Job, options Options) error {
	if err := j.AwaitCluster(); err != nil {
		return err
	}
	p, r := j.Pipeline, j.Router
	if t := trackerOf(p); t != nil {
		t.change(options)
		t.catchUp(j, j.Deadline)
		return nil
	}
	t := &tracker{Options: options, among: ts, pipeline: p, feeds: map[*backend.Node]*feed{}}
	t.upkeep, t.flush = r.Loop.Every(upkeepInterval, p.Contained(t.keepUp)), r.Loop.NewTimer(p.Contained(t.invalidateAll))
	p.Tracker, ts.all[p] = t, t
	for master := range r.Masters {
		t.feed(master)
	}
	// A node that was slow a moment ago gets its chance: a feed that comes late invalidates everything.
	t.awaitFeeds(j, j.Now()+catchUpPatience, func(f *feed) bool { return f.ready })
	t.awaitFeeds(j, j.Deadline, func(f *feed) bool { return f.ready || f.troubled() })
	for _, f := range t.feeds {
		if err := core.Final(f.failure); err != nil {
			t.Stop()
			return err
		}
	}
	t.started = true
	return nil
}

// AwaitInvalidations returns once Invalidate has heard of every change made
// before the call, except from a node that is slow to answer.
func AwaitInvalidations(j *core.Job) {
	if t := trackerOf(j.Pipeline); t != nil {
		t.catchUp(j, j.Now()+catchUpPatience)
		if t.flush.Running() {
			t.invalidateAll()
		}
	}
}

func (t *tracker) catchUp(j *core.Job, deadline time.Duration) {
	for _, f := range t.feeds {
		if !f.troubled() {
			f.probe()
		}
	}
	t.awaitFeeds(j, deadline, func(f *feed) bool { return f.ready && f.unanswered == 0 || f.troubled() })
}

// awaitFeeds waits until each feed is settled or has ended.
func (t *tracker) awaitFeeds(j *core.Job, deadline time.Duration, settled func(*feed) bool) {
	j.Task.WaitUntil(deadline, func() bool {
		for _, f := range t.feeds {
			if f.failure == nil && !settled(f) {
				return false
			}
		}
		return true
	})
}

// Stop implements core.Tracker.
func (t *tracker) Stop() {
	p := t.pipeline
	p.Tracker, p.Caching, t.started = nil, false, false
	delete(t.among.all, p)
	for _, f := range t.feeds {
		f.end(errFeedClosed)
	}
	t.upkeep.Stop()
	t.flush.Stop()
}

func (t *tracker) change(options Options) {
	added := slices.DeleteFunc(slices.Clone(options.Prefixes), func(prefix string) bool { return slices.Contains(t.Prefixes, prefix) })
	t.Options = options
	for _, f := range t.feeds {
		f.extend(added)
	}
}

// IdentityChanged brings the feeds in line with the client. Only a switch of
// protocol leaves what the nodes track valid.
func (t *tracker) IdentityChanged(previous backend.Identity) {
	current := t.pipeline.Identity()
	if current == previous {
		return
	}
	previous.Protocol = current.Protocol
	for node, f := range t.feeds {
		if current != previous || !f.switchProtocol(current.Protocol) {
			f.end(errFeedClosed)
			delete(t.feeds, node)
		}
	}
	t.coverMasters()
}

// Link implements core.Tracker.
func (t *tracker) Link(node *backend.Node, slot int) (*backend.Link, error) {
	f := t.feed(node)
	switch {
	case f.failure != nil:
		return nil, f.failure
	case !f.ready || f.commands.Closed():
		return nil, errFeedOpening
	}
	f.noteUse(slot)
	return f.commands, nil
}

func (t *tracker) invalidateAll() {
	t.flush.Stop()
	for _, f := range t.feeds {
		f.used, f.flushed, f.slots = false, false, slotset.Set{}
	}
	if t.started {
		t.Invalidate(nil)
	}
}

// nodeFlushed takes one node's announcement that its keys are gone.
func (t *tracker) nodeFlushed(from *feed) {
	if from.flushed {
		t.invalidateAll() // the flush before this one
	}
	from.flushed = true
	if !t.flush.Running() {
		t.flush.Reset(flushPatience)
	}
	for _, f := range t.feeds {
		if f.ready && !f.flushed {
			return
		}
	}
	t.invalidateAll()
}

// Disown implements core.Tracker.
func (t *tracker) Disown(requests []*resp.Request) {
	for _, request := range requests {
		spec := t.pipeline.Router.Commands.Lookup(request.Args)
		if t.Broadcast || spec == nil || !spec.Accepts(len(request.Args)) || !spec.ReadOnly && spec.Shape != command.Script {
			continue
		}
		for _, key := range spec.Keys(request.Args, nil) {
			t.Invalidate(resp.Array(resp.Bulk(request.Args[key])))
		}
	}
}
