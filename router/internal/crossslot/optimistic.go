package crossslot

import (
	"slices"

	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/core"
	"github.com/slotway/slotway/router/internal/outcome"
	"github.com/slotway/slotway/topology"
)

// lostRaces is how often a checked change is tried before its caller looks again
// whether the slot has settled, which makes the check needless.
const lostRaces = 8

// decision turns what was read of a key into writes to it. With none, nothing is changed.
type decision func(read []resp.Reply) (writes []*resp.Request, err error)

// checkAndSet reads one key and then changes it, unless someone else did in
// between: it is WATCH on a private connection. It names no other key, so it works
// in a migrating slot, where a key that migrates counts as changed. After too many
// lost races it fails as Migrating, having changed nothing.
func checkAndSet(j *core.Job, key []byte, reads []*resp.Request, decide decision) error {
	for range lostRaces {
		raced := false
		err := j.Follow(topology.Slot(key), func(a *core.Attempt) (err error) {
			raced, err = tryCheckAndSet(j, a, key, reads, decide)
			return err
		})
		if !raced {
			return err
		}
	}
	return outcome.Unavailable(outcome.ErrMigrating)
}

func tryCheckAndSet(j *core.Job, a *core.Attempt, key []byte, reads []*resp.Request, decide decision) (raced bool, err error) {
	link, err := a.Lease()
	if err != nil {
		return false, err
	}
	defer func() {
		if link != nil { // it may still be watching
			link.Close()
		}
	}()
	release := func() { link.Release(); link = nil }

	var opening []*core.Exchange
	for _, request := range slices.Concat([]*resp.Request{resp.KeyCommand("WATCH", key)}, reads) {
		opening = append(opening, j.Exchange(link, a.Prefix(request)...))
	}
	var read []resp.Reply
	for i, e := range opening {
		if cause := e.Wait(); cause != nil {
			return false, cause
		}
		// A read's own error is for decide to judge.
		if failed := a.Check(e.Last()); err == nil && (i == 0 || core.Final(failed) == nil) {
			err = failed
		}
		read = append(read, e.Last())
	}
	var writes []*resp.Request
	if err == nil {
		writes, err = decide(read[1:])
	}
	if writes == nil {
		if e := j.Exchange(link, core.UnwatchRequest); e.Wait() == nil && !e.Last().IsError() {
			release()
		}
		return false, err
	}

	defer a.NoteWrite()
	e := j.Exchange(link, slices.Concat(a.Prefix(core.MultiRequest), writes, []*resp.Request{core.ExecRequest})...)
	if cause := e.Wait(); e.Sent {
		return false, outcome.Unknown(cause)
	} else if cause != nil {
		return false, cause
	}
	if !e.Last().IsError() {
		release()
	}
	replies := slices.Concat(e.Replies, e.Last().Elements())
	if i := slices.IndexFunc(replies, resp.Reply.IsError); i >= 0 && !e.Last().IsNull() {
		return false, a.Check(core.ExecRefusal(replies[i]))
	}
	return e.Last().IsNull(), nil
}
