package router

import (
	"errors"
	"slices"
	"time"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/reactor"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/topology"
)

// A WATCH whose keys a migration has parted is tried this often, then counts as lost.
const partedWatchAttempts = 5

var (
	askingRequest  = resp.Command("ASKING")
	unwatchRequest = resp.Command("UNWATCH")
)

// watch is the keys that a client watches. A node keeps watches by connection,
// so each node concerned gets a leased link.
type watch struct {
	router *Router
	bySlot map[int]*slotWatch
	leases []*watchLease
	lost   bool // a change could have gone unseen
}

// watchLease is a link that may hold watches. link is nil once it is given back.
type watchLease struct {
	link     *backend.Link
	profile  *backend.Profile
	watching bool // its node has accepted a WATCH, even one that counts as lost
}

// slotWatch is the watched keys of one slot.
type slotWatch struct {
	lease      *watchLease
	keys       map[string]bool
	asking     bool          // the node is importing the slot
	handedOver time.Duration // the slot's, when it was watched
}

func (w *watch) active() bool { return w.lost || len(w.leases) > 0 }

func (w *watch) slots() []int {
	slots := make([]int, 0, len(w.bySlot))
	for slot := range w.bySlot {
		slots = append(slots, slot)
	}
	return slots
}

func (w *watch) keys() (keys []string) {
	for _, s := range w.bySlot {
		keys = append(keys, s.keysBut(nil)...)
	}
	return keys
}

func (s *slotWatch) keysBut(excluded map[string]bool) (keys []string) {
	for key := range s.keys {
		if !excluded[key] {
			keys = append(keys, key)
		}
	}
	return keys
}

// afterAsking puts ASKING before requests if asking is set.
func afterAsking(asking bool, requests ...*resp.Request) []*resp.Request {
	if asking {
		return append([]*resp.Request{askingRequest}, requests...)
	}
	return requests
}

func keysCommand(name string, keys []string) *resp.Request {
	return resp.Command(append([]string{name}, keys...)...)
}

// watchAttempt is the part of one WATCH that concerns one slot.
type watchAttempt struct {
	slot     int
	keys     []string
	askNode  *backend.Node
	lease    *watchLease
	exchange *exchange
}

// Watch adds keys to those whose change aborts t, and returns WATCH's reply.
func (j *Job) Watch(t *Transaction, keys [][]byte) resp.Reply {
	r, w := j.router, &t.watch
	if w.bySlot == nil {
		w.router, w.bySlot = r, map[int]*slotWatch{}
	}
	pending := attemptsFor(keys)
	otherSlot := len(w.bySlot) > 0 && w.bySlot[pending[0].slot] == nil
	if (len(pending) > 1 || otherSlot) && r.settings.CrossSlot != config.CrossSlotEmulate {
		return crossSlot(string(config.CrossSlotEmulate))
	}
	if len(pending) > 1 {
		request := keyCommand("WATCH", keys[0], keys[1:]...)
		if denial := j.clearWhole(r.commands.Lookup(request.Args), request); denial != nil {
			return denial
		}
	}
	// An earlier change aborts nothing, so no replica that lacks one may be read.
	defer j.pipeline.dateWrite(noSlot)
	for attempts := 0; ; attempts++ {
		for _, a := range pending {
			j.sendWatch(w, a)
		}
		var failed resp.Reply
		var last refusal
		pending = slices.DeleteFunc(pending, func(a *watchAttempt) bool {
			reply, refused := j.awaitWatch(w, a)
			if reply.IsError() {
				failed = reply
			} else if reply == nil {
				last, a.askNode = refused, refused.askNode
			}
			return reply != nil
		})
		switch {
		case failed != nil:
			return failed
		case len(pending) == 0:
			return resp.OK
		case errors.Is(last.cause, errMigrating) && attempts >= partedWatchAttempts:
			w.lost = true
			return resp.OK
		case (last.wait || attempts >= promptRetries) && !j.pause(attempts):
			return unavailable(last.cause)
		}
	}
}

func attemptsFor(keys [][]byte) (attempts []*watchAttempt) {
	bySlot := map[int]*watchAttempt{}
	for _, key := range keys {
		slot := topology.Slot(key)
		if bySlot[slot] == nil {
			bySlot[slot] = &watchAttempt{slot: slot}
			attempts = append(attempts, bySlot[slot])
		}
		bySlot[slot].keys = append(bySlot[slot].keys, string(key))
	}
	return attempts
}

func (j *Job) sendWatch(w *watch, a *watchAttempt) {
	node, err := a.askNode, error(nil)
	if node == nil {
		node, err = j.router.master(a.slot)
	}
	if err == nil {
		a.lease, err = w.leaseOn(j.pipeline.profile, node)
	}
	if err != nil {
		a.exchange = &exchange{task: j.task, cause: err}
		return
	}
	a.exchange = j.exchange(a.lease.link, afterAsking(a.askNode != nil, keysCommand("WATCH", a.keys))...)
}

func (w *watch) leaseOn(profile *backend.Profile, node *backend.Node) (*watchLease, error) {
	for _, lease := range w.leases {
		if lease.profile == profile && lease.link.Node() == node && !lease.link.Closed() {
			return lease, nil
		}
	}
	link, err := profile.Lease(node)
	if err != nil {
		return nil, err
	}
	w.leases = append(w.leases, &watchLease{link: link, profile: profile})
	return w.leases[len(w.leases)-1], nil
}

// awaitWatch returns the attempt's reply, or else why it must be made again.
func (j *Job) awaitWatch(w *watch, a *watchAttempt) (resp.Reply, refusal) {
	r, e := j.router, a.exchange
	if !e.wait(j.deadline) {
		if e.link != nil {
			e.link.Close()
		}
		r.refresh()
		return lastingRejection(e.cause), refusal{cause: e.cause, wait: true}
	}
	reply := e.replies[len(e.replies)-1]
	if reply.IsError() {
		if refused, ok := r.refusalIn(reply, a.slot, e.link.Node()); ok {
			return nil, refused
		}
		return reply, refusal{}
	}
	a.lease.watching = true
	s := w.bySlot[a.slot]
	if s == nil {
		s = &slotWatch{lease: a.lease, keys: map[string]bool{}, asking: a.askNode != nil, handedOver: r.handedOver[a.slot]}
		w.bySlot[a.slot] = s
	}
	w.lost = w.lost || s.lease != a.lease
	for _, key := range a.keys {
		s.keys[key] = true
	}
	return reply, refusal{}
}

// giveBack offers for reuse a link on which nothing is watched.
func (l *watchLease) giveBack() {
	l.link.Release()
	l.link = nil
}

// release gives back the links, each once its node has dropped the watches.
func (w *watch) release() {
	r := w.router
	for _, lease := range w.leases {
		switch {
		case lease.link == nil || lease.link.Closed():
		case !lease.watching:
			lease.giveBack()
		default:
			r.loop.Go(func(task *reactor.Task) {
				e := (&Job{task: task}).exchange(lease.link, unwatchRequest)
				if e.wait(r.loop.Now()+r.settings.Timeout) && !e.replies[0].IsError() {
					lease.giveBack()
				} else {
					lease.link.Close()
				}
			})
		}
	}
}
