package router

import (
	"slices"
	"sync"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/resp"
)

// guardedStep returns the step that can run on the very link that watches its
// slot, so that the node checks and commits at one moment. Only the first step
// with an effect can: later, it is too late to abort.
func (w *watch) guardedStep(steps []step, profile *backend.Profile) *step {
	i := slices.IndexFunc(steps, func(s step) bool { return !s.harmless() })
	if i < 0 || steps[i].alone || len(w.bySlot) == 0 {
		return nil
	}
	s := &steps[i]
	if s.slot == noSlot {
		s.slot = slices.Min(w.slots()) // keyless scripts can run anywhere
	}
	if watched := w.bySlot[s.slot]; watched == nil || watched.lease.profile != profile {
		return nil
	}
	return s
}

// confirmWatch reports that no watched key has changed, leaving to the guarded
// step what its own EXEC will show.
//
// A node knows nothing of a key that it no longer serves, so each slot's keys are
// watched again, which changes nothing but draws any redirect. An empty
// transaction then tells whether they have changed.
func (j *Job) confirmWatch(w *watch, guarded *step) bool {
	if w.lost {
		return false
	}
	var guardedLease *watchLease
	asked := map[*watchLease][]*resp.Request{}
	for slot, s := range w.bySlot {
		switch {
		case s.handedOver != j.router.handedOver[slot]:
			return false
		case guarded != nil && slot == guarded.slot:
			guardedLease = s.lease
		default:
			asked[s.lease] = append(asked[s.lease], afterAsking(s.asking, keysCommand("WATCH", s.keysBut(nil)))...)
		}
	}
	sent := make(map[*watchLease]*exchange, len(asked))
	for lease, requests := range asked {
		if lease != guardedLease {
			requests = append(requests, multiRequest, execRequest)
		}
		sent[lease] = j.exchange(lease.link, requests...)
	}
	unchanged := true
	for lease, e := range sent {
		if !e.wait(j.deadline) {
			lease.link.Close()
			unchanged = false
			continue
		}
		unchanged = unchanged && !slices.ContainsFunc(e.replies, func(reply resp.Reply) bool { return reply.IsError() || reply.IsNull() })
		if lease != guardedLease && !e.replies[len(e.replies)-1].IsError() {
			lease.giveBack()
		}
	}
	return unchanged
}

// execWatched runs a step on the link that watches its slot, and returns EXEC's
// reply, which may end with results too many. It makes one attempt: anywhere
// else the step would run unwatched.
func (j *Job) execWatched(w *watch, s step) resp.Reply {
	r, watched := j.router, w.bySlot[s.slot]
	lease, link := watched.lease, watched.lease.link
	requests := afterAsking(watched.asking, multiRequest)
	opening := len(requests) - 1
	commands, scans := r.unsealCursors(r.requestsOf(s))
	if s.selects() {
		link.Retire()
	}
	requests = append(requests, commands...)
	// During a migration a node runs a transaction only if it holds all the keys
	// named. So name the watched ones too: a missing one may exist elsewhere.
	probe := -1
	if unnamed := watched.keysBut(s.keys()); len(unnamed) > 0 {
		probe, requests = len(requests), append(requests, keysCommand("EXISTS", unnamed))
	}
	writes := slices.ContainsFunc(s.commands, func(c *queued) bool { return !c.spec.ReadOnly })
	if writes {
		defer j.pipeline.noteWriteOn(s.slot, link.Node())
	}

	j.disownReads(commands)
	e := j.exchange(link, append(requests, execRequest)...)
	if !e.wait(j.deadline) {
		link.Close()
		r.refresh()
		if e.sent && writes {
			return unknown(e.cause)
		}
		return j.watchFailed()
	}
	if e.replies[opening].IsError() {
		return refusedMulti
	}
	lease.giveBack()

	failed := slices.IndexFunc(e.replies[opening:], resp.Reply.IsError)
	if failed < 0 {
		return sealCursors(scans, e.replies[len(requests)], link)
	}
	reason := execRefusal(e.replies[opening+failed])
	if refused, ok := r.refusalIn(reason, s.slot, link.Node()); ok {
		if refused.wait || refused.askNode != nil {
			j.pause(0) // the client will try again at once
		}
		return j.watchFailed()
	}
	if opening+failed == probe && reason.HasCode("NOPERM") {
		reason = resp.Errorf("%s (slotway needs EXISTS to check a watched key that the transaction does not name)", reason.Text())
	}
	return resp.ExecAbort(reason)
}

func (s *step) keys() map[string]bool {
	keys := map[string]bool{}
	for _, c := range s.commands {
		for _, i := range c.spec.Keys(c.request.Args, nil) {
			keys[string(c.request.Args[i])] = true
		}
	}
	return keys
}

// keyClaims is the watched keys of the transactions that are running on any
// worker. Across slots a watch is checked some time before the last write, so
// transactions that watch the same key take turns: the second then sees the
// first one's change.
type keyClaims struct {
	mutex sync.Mutex
	held  map[string]bool
}

// claimKeys reports false if the keys were not free in time.
func (j *Job) claimKeys(keys []string) bool {
	for attempts := 0; !j.router.shared.committing.take(keys); attempts++ {
		if !j.pause(attempts) {
			return false
		}
	}
	return true
}

// take claims all the keys or none.
func (c *keyClaims) take(keys []string) bool {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if slices.ContainsFunc(keys, func(key string) bool { return c.held[key] }) {
		return false
	}
	if c.held == nil {
		c.held = map[string]bool{}
	}
	for _, key := range keys {
		c.held[key] = true
	}
	return true
}

func (c *keyClaims) release(keys []string) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	for _, key := range keys {
		delete(c.held, key)
	}
}
