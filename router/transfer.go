package router

import (
	"bytes"
	"slices"
	"time"

	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/sidekey"
)

// transfer moves a value between two slots in three steps: claim it, which
// takes it from the source to a holding key beside it; put it in the
// destination; drop the holding key. The claim is atomic, so only one mover
// gets a value, and at every moment some key has it.
type transfer struct {
	job          *Job
	source, hold []byte
	cargo        cargo
}

// cargo is what differs between kinds of moves. A value is the replies to peek.
type cargo interface {
	// kind tells, in a holding key's name, how to give the value back.
	kind() string
	// claim moves the value within a slot. Its last replies are the value.
	claim(source, hold []byte) []*resp.Request
	// peek's first reply is null or 0 if there is nothing to move.
	peek(key []byte) []*resp.Request
	// remove takes out of key the value that peek shows.
	remove(key []byte) *resp.Request
	// deliver adds the value to the destination.
	deliver(key []byte, value []resp.Reply) *resp.Request
	// giveBack adds the value where it was taken from, overwriting nothing.
	giveBack(key []byte, value []resp.Reply) *resp.Request
	// adding has those of deliver and giveBack whose rights nothing else has shown.
	adding(scratch []byte) []*resp.Request
}

func noCargo(value []resp.Reply) bool { return value[0].IsNull() || string(value[0]) == ":0\r\n" }

// transfer returns the first reply of the value, which is null or 0 if there
// was none, or else an error.
func (j *Job) transfer(source, destination []byte, c cargo) resp.Reply {
	t := &transfer{job: j, source: source, hold: sidekey.Held(source, c.kind()), cargo: c}
	if denial := t.denial(); denial != nil {
		return denial
	}
	value, failed := t.claim()
	switch {
	case failed.HasCode("UNKNOWN"):
		t.leaveHold(failed)
		return resp.Errorf("%s; the value may be in the key '%s'", failed.Text(), t.hold)
	case failed != nil:
		return failed
	case noCargo(value):
		return value[0]
	}
	reply := unavailable(errTimeout)
	if j.router.loop.Now() < j.deadline { // sent any later, its outcome would be unknown
		reply = j.deliver(t.hold, c, value, func(value []resp.Reply) resp.Reply { return j.Do(c.deliver(destination, value)) })
	}
	if reply.IsError() {
		j.renewDeadline()
		if failed := j.Do(c.giveBack(source, value)); failed.IsError() {
			t.leaveHold(failed)
			return resp.Errorf("UNKNOWN the move failed and its value is kept in the key '%s': %s", t.hold, reply.Text())
		}
	} else if !reply.IsNull() { // else it has expired meanwhile
		reply = value[0]
	}
	t.dropHold()
	return reply
}

// denial returns why a step after the claim would be refused, or nil.
func (t *transfer) denial() resp.Reply {
	if denial := t.job.requireSteps(t.cargo.remove(t.hold)); denial != nil {
		return denial
	}
	scratch := sidekey.Scratch(t.source)
	return t.job.requireAdding(t.cargo.remove(scratch), t.cargo.adding(scratch)...)
}

func (t *transfer) claim() (value []resp.Reply, failed resp.Reply) {
	j, peek := t.job, t.cargo.peek(t.hold)
	for attempts := 0; ; attempts++ {
		value, failed = j.startSettledStep(t.source, t.cargo.claim(t.source, t.hold)...).results()
		switch {
		case failed == nil:
			return value[len(value)-len(peek):], nil
		case failed.HasCode("UNKNOWN"):
			// If the reply alone was lost, the holding key says so.
			if value, _ = j.startStep(t.hold, peek...).results(); value != nil && !noCargo(value) {
				return value, nil
			}
			return nil, failed
		case !unsettled(failed):
			return nil, failed
		}
		if value, failed = t.claimWhileMigrating(); !unsettled(failed) || !j.pause(attempts) {
			return value, failed
		}
	}
}

// claimWhileMigrating names one key at a time: it copies the value to the
// holding key, then removes it from the source if that is still unchanged.
func (t *transfer) claimWhileMigrating() (value []resp.Reply, failed resp.Reply) {
	j := t.job
	var held []resp.Reply
	if denial := (&clearance{job: j}).withMulti(t.source).denial(); denial != nil {
		return nil, denial
	}
	reply := j.guarded(t.source, t.cargo.peek(t.source), func(read []resp.Reply) ([]*resp.Request, resp.Reply) {
		if value = read; read[0].IsError() || noCargo(read) {
			return nil, read[0]
		}
		if held == nil || !slices.EqualFunc(held, read, func(a, b resp.Reply) bool { return bytes.Equal(a, b) }) {
			var writes []*resp.Request
			if held != nil {
				writes = append(writes, t.cargo.remove(t.hold))
			}
			held = read
			if failed := j.startStep(t.hold, append(writes, t.cargo.giveBack(t.hold, read))...).failure(); failed != nil {
				return nil, withoutEffect(failed)
			}
		}
		return []*resp.Request{t.cargo.remove(t.source)}, read[0]
	})
	if claimed := !reply.IsError() && !noCargo(value); held != nil && !claimed && !reply.HasCode("UNKNOWN") {
		t.dropHold()
	}
	if reply.IsError() {
		return nil, reply
	}
	return value, nil
}

// dropHold removes the holding key, even if the command's time is up.
func (t *transfer) dropHold() {
	j := t.job
	defer func(deadline time.Duration) { j.deadline = deadline }(j.deadline)
	j.renewDeadline()
	reply := j.Do(t.cargo.remove(t.hold))
	for attempts := 0; reply.HasCode("UNKNOWN") && j.pause(attempts); attempts++ {
		reply = j.Do(t.cargo.remove(t.hold))
	}
	if reply.IsError() {
		t.leaveHold(reply)
	}
}

// leaveHold tells the operator of a holding key that may have stayed.
func (t *transfer) leaveHold(cause resp.Reply) {
	r := t.job.router
	r.meter.HoldingKeysLeft++
	if log := r.shared.Log; log != nil {
		log.Error("a move across slots may have left a holding key", "key", string(t.hold), "error", string(cause.Text()))
	}
}

// withoutHeldKeys drops holding keys from what SCAN or KEYS found, unless its arguments ask for them.
func withoutHeldKeys(keys []resp.Reply, args [][]byte) []resp.Reply {
	if slices.ContainsFunc(args, sidekey.MentionsHeld) {
		return keys
	}
	return slices.DeleteFunc(keys, func(key resp.Reply) bool { return sidekey.MentionsHeld(key) })
}

// withoutEffect rewords the failure of a step that changes no key of the client's.
func withoutEffect(failed resp.Reply) resp.Reply {
	if failed.HasCode("UNKNOWN") {
		return unavailable(errLinkClosed)
	}
	return failed
}
