package transaction

import (
	"errors"
	"slices"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/core"
	"github.com/slotway/slotway/router/internal/keyscan"
	"github.com/slotway/slotway/router/internal/outcome"
)

// watchedStep returns the step that can run on the very link that watches its
// slot, so that the node checks and commits at one moment. Only the first step
// with an effect can: later, it is too late to abort.
func (w *watch) watchedStep(steps []step, profile *backend.Profile) *step {
	i := slices.IndexFunc(steps, func(s step) bool { return !s.harmless() })
	if i < 0 || steps[i].alone || len(w.bySlot) == 0 {
		return nil
	}
	s := &steps[i]
	if s.slot == core.NoSlot {
		s.slot = slices.Min(w.slots()) // keyless scripts can run anywhere
	}
	if watched := w.bySlot[s.slot]; watched == nil || watched.lease.profile != profile {
		return nil
	}
	return s
}

// confirm reports that no watched key has changed, leaving to the watched step
// what its own EXEC will show.
//
// A node knows nothing of a key that it no longer serves, so each slot's keys are
// watched again, which changes nothing but draws any redirect. An empty
// transaction then tells whether they have changed.
func (w *watch) confirm(j *core.Job, watched *step) bool {
	if w.lost {
		return false
	}
	var committing *watchLease
	asked := map[*watchLease][]*resp.Request{}
	for slot, s := range w.bySlot {
		switch {
		case s.handedOver != j.Router.HandedOver(slot):
			return false
		case watched != nil && slot == watched.slot:
			committing = s.lease
		default:
			asked[s.lease] = append(asked[s.lease], s.at.Prefix(resp.KeysCommand("WATCH", s.keysBut(nil)))...)
		}
	}
	sent := make(map[*watchLease]*core.Exchange, len(asked))
	for lease, requests := range asked {
		if lease != committing {
			requests = append(requests, core.MultiRequest, core.ExecRequest)
		}
		sent[lease] = j.Exchange(lease.link, requests...)
	}
	unchanged := true
	for lease, e := range sent {
		if e.Wait() != nil {
			lease.link.Close()
			unchanged = false
			continue
		}
		unchanged = unchanged && !slices.ContainsFunc(e.Replies, func(reply resp.Reply) bool { return reply.IsError() || reply.IsNull() })
		if lease != committing && !e.Last().IsError() {
			lease.giveBack()
		}
	}
	return unchanged
}

// commit runs a step on the link that watches its slot, and returns EXEC's
// outcome, which may end with results too many. It makes one attempt: anywhere
// else the step would run unwatched.
func (w *watch) commit(j *core.Job, s step) (resp.Reply, error) {
	watched := w.bySlot[s.slot]
	lease, link := watched.lease, watched.lease.link
	requests := watched.at.Prefix(core.MultiRequest)
	opening := len(requests) - 1
	commands, scans := keyscan.UnsealAll(j.Router.Commands, s.requests(j.Router))
	if s.selects() {
		link.Retire()
	}
	requests = append(requests, commands...)
	// During a migration a node runs a transaction only if it has all the keys
	// named. So name the watched ones too: a missing one may exist elsewhere.
	exists := -1
	if unnamed := watched.keysBut(s.keys()); len(unnamed) > 0 {
		exists, requests = len(requests), append(requests, resp.KeysCommand("EXISTS", unnamed))
	}
	writes := slices.ContainsFunc(s.commands, func(c *queued) bool { return !c.spec.ReadOnly })
	if writes {
		defer watched.at.NoteWrite()
	}

	j.Pipeline.NoteUntracked(commands...)
	e := j.Exchange(link, append(requests, core.ExecRequest)...)
	if cause := e.Wait(); cause != nil {
		link.Close()
		if j.Router.Refresh(); e.Sent && writes {
			return nil, outcome.Unknown(cause)
		}
		return watchFailed(j)
	}
	if e.Replies[opening].IsError() {
		return nil, core.ErrMultiRefused
	}
	process := core.ProcessOf(link)
	lease.giveBack()

	failed := slices.IndexFunc(e.Replies[opening:], resp.Reply.IsError)
	if failed < 0 {
		return keyscan.SealAll(scans, e.Last(), process), nil
	}
	reason := watched.at.Check(core.ExecRefusal(e.Replies[opening+failed]))
	if refusal, refused := errors.AsType[core.Refusal](reason); refused {
		if refusal.Wait || refusal.AskNode != nil {
			j.Pause(0) // the client will try again at once
		}
		return watchFailed(j)
	}
	if opening+failed == exists && resp.HasCode(reason, "NOPERM") {
		reason = resp.Errorf("%v (slotway needs EXISTS to check a watched key that the transaction does not name)", reason).Err()
	}
	return nil, abort(reason)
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
