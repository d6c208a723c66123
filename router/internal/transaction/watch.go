package transaction

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/core"
	"github.com/slotway/slotway/router/internal/outcome"
	"github.com/slotway/slotway/topology"
)

// A WATCH whose keys a migration has parted is tried this often, then counts as lost.
const partedWatchAttempts = 5

// watch is the keys that a client watches. A node keeps watches by connection,
// so each node concerned gets a leased link.
type watch struct {
	router *core.Router
	bySlot map[int]*slotWatch
	leases []*watchLease
	lost   bool // a change could have gone unseen
}

// watchLease is a link that may have watches. link is nil once it is given back.
type watchLease struct {
	link     *backend.Link
	profile  *backend.Profile
	watching bool // its node has accepted a WATCH, even one that counts as lost
}

// slotWatch is the watched keys of one slot.
type slotWatch struct {
	lease      *watchLease
	at         *core.Attempt // that found their node
	keys       map[string]bool
	handedOver time.Duration // the slot's, when it was watched
}

func (w *watch) active() bool { return w.lost || len(w.leases) > 0 }

func (w *watch) slots() []int { return slices.Collect(maps.Keys(w.bySlot)) }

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

// Watch adds keys to those whose change aborts t.
func (x Runner) Watch(j *core.Job, t *Transaction, keys [][]byte) (err error) {
	w := &t.watch
	if w.bySlot == nil {
		w.router, w.bySlot = j.Router, map[int]*slotWatch{}
	}
	bySlot := map[int][]string{}
	for _, key := range keys {
		slot := topology.Slot(key)
		bySlot[slot] = append(bySlot[slot], string(key))
	}
	slots := slices.Sorted(maps.Keys(bySlot))
	otherSlot := len(w.bySlot) > 0 && w.bySlot[slots[0]] == nil
	if (len(slots) > 1 || otherSlot) && j.Router.Settings.CrossSlot != config.CrossSlotEmulate {
		return outcome.CrossSlot(config.CrossSlotEmulate)
	}
	// An earlier change aborts nothing, so no replica that lacks one may be read.
	defer j.Pipeline.DateWrite(core.NoSlot)
	if len(slots) == 1 {
		return w.add(j, slots[0], bySlot[slots[0]])
	}
	request := resp.KeyCommand("WATCH", keys[0], keys[1:]...)
	if err := x.Rights.PermitWhole(j, j.Lookup(request), request); err != nil {
		return err
	}
	j.Go(len(slots), func(j *core.Job, i int) {
		failed := w.add(j, slots[i], bySlot[slots[i]])
		err = cmp.Or(err, failed)
	}).Wait()
	return err
}

// add watches the keys of one slot.
func (w *watch) add(j *core.Job, slot int, keys []string) error {
	parted := 0
	return j.Follow(slot, func(a *core.Attempt) error {
		lease, err := w.leaseFor(a, j.Profile())
		if err != nil {
			return err
		}
		e := j.Exchange(lease.link, a.Prefix(resp.KeysCommand("WATCH", keys))...)
		if cause := e.Wait(); cause != nil {
			e.Link.Close()
			return cause
		}
		if err = a.Check(e.Last()); errors.Is(err, outcome.ErrMigrating) {
			if parted++; parted > partedWatchAttempts {
				w.lost = true
				return nil
			}
		}
		if err != nil {
			return err
		}
		lease.watching = true
		s := w.bySlot[slot]
		if s == nil {
			s = &slotWatch{lease: lease, at: a, keys: map[string]bool{}, handedOver: j.Router.HandedOver(slot)}
			w.bySlot[slot] = s
		}
		w.lost = w.lost || s.lease != lease
		for _, key := range keys {
			s.keys[key] = true
		}
		return nil
	})
}

// leaseFor does not wait, so that the slots of one node share a lease.
func (w *watch) leaseFor(a *core.Attempt, profile *backend.Profile) (*watchLease, error) {
	node, err := a.Node()
	if err != nil {
		return nil, err
	}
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

// giveBack offers for reuse a link on which nothing is watched.
func (l *watchLease) giveBack() {
	l.link.Release()
	l.link = nil
}

// release gives back the links, each once its node has dropped the watches.
func (w *watch) release() {
	for _, lease := range w.leases {
		switch {
		case lease.link == nil || lease.link.Closed():
		case !lease.watching:
			lease.giveBack()
		default:
			w.router.Background(lease.profile.Identity, func(j *core.Job) {
				if e := j.Exchange(lease.link, core.UnwatchRequest); e.Wait() == nil && !e.Last().IsError() {
					lease.giveBack()
				} else {
					lease.link.Close()
				}
			}, nil)
		}
	}
}
