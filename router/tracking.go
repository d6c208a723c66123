package router

import (
	"errors"
	"slices"
	"time"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/reactor"
	"github.com/slotway/slotway/internal/resp"
)

const (
	// A flush of the cluster is announced by each master. The first announcement
	// waits this long for the others, so that the client hears one.
	flushGathering = 200 * time.Millisecond
	// AwaitInvalidations gives up on a node after this long.
	catchUpPatience = 250 * time.Millisecond
)

// Tracking is what a client has asked of CLIENT TRACKING, as far as nodes are concerned.
type Tracking struct {
	// Broadcast reports every key with one of Prefixes, whether it was read or not.
	Broadcast bool
	Prefixes  []string
	NoLoop    bool
	// Redirected says that invalidations are wanted whatever the client's protocol.
	Redirected bool
	// Invalidate hears an array of keys, or nil for all of them. The bytes are
	// valid only during the call. It must reach the client after the replies to
	// all commands under way.
	Invalidate func(keys resp.Reply)
}

// tracker has the nodes track keys for one client, over a feed from each master.
// The nodes never hear of OPTIN or OPTOUT: a read is tracked by going over a
// feed, and otherwise goes over the shared links. Whenever a node may have
// stopped reporting on what the client holds, everything is invalidated.
type tracker struct {
	Tracking
	pipeline *Pipeline
	feeds    map[*backend.Node]*trackingFeed
	started  bool // the client has been told that tracking is on
	upkeep   *reactor.Timer
	flush    *reactor.Timer // runs while announcements are gathered
}

// Track turns tracking on, or changes its options; Prefixes may only grow. It
// returns an error reply, and leaves tracking off if it was, when the nodes
// refuse or no leases are left. Nodes that are down are taken up later.
func (j *Job) Track(options Tracking) (failed resp.Reply) {
	if failed := j.AwaitCluster(); failed != nil {
		return failed
	}
	p, r := j.pipeline, j.router
	if t := p.tracker; t != nil {
		t.change(options)
		j.catchUp(j.deadline)
		return nil
	}
	t := &tracker{Tracking: options, pipeline: p, feeds: map[*backend.Node]*trackingFeed{}}
	t.upkeep, t.flush = r.loop.Every(upkeepInterval, p.contained(t.keepUp)), r.loop.NewTimer(p.contained(t.invalidateAll))
	p.tracker, r.trackers[t] = t, struct{}{}
	for _, s := range r.shards {
		if s.master != nil {
			t.feed(s.master)
		}
	}
	// A node that was slow a moment ago gets its chance: a feed that comes late invalidates everything.
	j.task.WaitUntil(r.loop.Now()+catchUpPatience, func() bool {
		for _, f := range t.feeds {
			if !f.ready && f.failure == nil {
				return false
			}
		}
		return true
	})
	j.awaitFeeds(j.deadline, func(f *trackingFeed) bool { return f.ready })
	for _, f := range t.feeds {
		if failed := f.refusal(); failed != nil {
			p.stopTracking()
			return failed
		}
	}
	t.started = true
	return nil
}

// StopTracking undoes Track, if it was called.
func (j *Job) StopTracking() { j.pipeline.stopTracking() }

// SetCaching says whether the reads of the commands that follow are tracked.
func (p *Pipeline) SetCaching(on bool) { p.caching = on }

// AwaitInvalidations returns once Invalidate has heard of every change made
// before the call, except from a node that is slow to answer.
func (j *Job) AwaitInvalidations() {
	if t := j.pipeline.tracker; t != nil {
		j.catchUp(j.router.loop.Now() + catchUpPatience)
		if t.flush.Running() {
			t.invalidateAll()
		}
	}
}

func (j *Job) catchUp(deadline time.Duration) {
	for _, f := range j.pipeline.tracker.feeds {
		if j.router.pool.Healthy(f.node) {
			f.probe()
		}
	}
	j.awaitFeeds(deadline, func(f *trackingFeed) bool { return f.ready && f.unanswered == 0 })
}

// awaitFeeds waits until each feed is settled, has ended or has a node in trouble.
func (j *Job) awaitFeeds(deadline time.Duration, settled func(*trackingFeed) bool) {
	j.task.WaitUntil(deadline, func() bool {
		for _, f := range j.pipeline.tracker.feeds {
			if f.failure == nil && !settled(f) && j.router.pool.Healthy(f.node) {
				return false
			}
		}
		return true
	})
}

func (p *Pipeline) stopTracking() {
	t := p.tracker
	if t == nil {
		return
	}
	p.tracker, p.caching, t.started = nil, false, false
	delete(p.router.trackers, t)
	for _, f := range t.feeds {
		f.end(errFeedClosed)
	}
	t.upkeep.Stop()
	t.flush.Stop()
}

func (t *tracker) change(options Tracking) {
	added := slices.DeleteFunc(slices.Clone(options.Prefixes), func(prefix string) bool { return slices.Contains(t.Prefixes, prefix) })
	t.Tracking = options
	for _, f := range t.feeds {
		f.extend(added)
	}
}

// identityChanged brings the feeds in line with the client. Only a switch of
// protocol leaves what the nodes track valid.
func (t *tracker) identityChanged(previous backend.Identity) {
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

// tracks reports whether a call goes over a feed. For NOLOOP a node must see
// the client's writes come from the connection that it tracks.
func (p *Pipeline) tracks(c *call) bool {
	return p.tracker != nil && c.publication == nil && !c.selects && (c.cached || p.tracker.NoLoop && c.writes)
}

// link returns the link for a call on slot that goes to node over its feed.
func (t *tracker) link(node *backend.Node, slot int) (*backend.Link, error) {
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
		f.used, f.flushed, f.slots = false, false, slotSet{}
	}
	if t.started {
		t.Invalidate(nil)
	}
}

// nodeFlushed takes one node's announcement that its keys are gone.
func (t *tracker) nodeFlushed(from *trackingFeed) {
	if from.flushed {
		t.invalidateAll() // the flush before this one
	}
	from.flushed = true
	if !t.flush.Running() {
		t.flush.Reset(flushGathering)
	}
	for _, f := range t.feeds {
		if f.ready && !f.flushed {
			return
		}
	}
	t.invalidateAll()
}

// disownReads invalidates at once what requests read, for a job that sends
// them where no node tracks them.
func (j *Job) disownReads(requests []*resp.Request) {
	t := j.pipeline.tracker
	if t == nil || t.Broadcast || !j.pipeline.caching {
		return
	}
	for _, request := range requests {
		spec := j.router.commands.Lookup(request.Args)
		if spec == nil || !spec.Accepts(len(request.Args)) || !spec.ReadOnly && spec.Shape != command.Script {
			continue
		}
		for _, key := range spec.Keys(request.Args, nil) {
			t.Invalidate(resp.Array(resp.Bulk(request.Args[key])))
		}
	}
}

// refusal is the reply for a client whose feed cannot be had by trying again.
func (f *trackingFeed) refusal() resp.Reply {
	if errors.Is(f.failure, backend.ErrNoLease) {
		return unavailable(f.failure)
	}
	return lastingRejection(f.failure)
}
