package crossslot

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/core"
	"github.com/slotway/slotway/router/internal/outcome"
	"github.com/slotway/slotway/router/internal/rights"
	"github.com/slotway/slotway/router/internal/sidekey"
)

// move takes a value from one slot to another in three steps: claim it, which
// takes it from the source to a holding key beside it; put it in the
// destination; drop the holding key. The claim is atomic, so only one mover
// gets a value, and at every moment some key has it.
type move struct {
	job          *core.Job
	source, hold []byte
	moved        movedValue
}

// movedValue is what differs between kinds of moves. A value is the replies to peek.
type movedValue interface {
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

func isAbsent(value []resp.Reply) bool { return value[0].IsNull() || string(value[0]) == ":0\r\n" }

// move returns the first reply of the value, which is null or 0 if there was none.
func (x Runner) move(j *core.Job, source, destination []byte, moved movedValue) (resp.Reply, error) {
	m := &move{job: j, source: source, hold: sidekey.Held(source, moved.kind()), moved: moved}
	if err := x.Rights.RequireSteps(j, moved.remove(m.hold)); err != nil {
		return nil, err
	}
	scratch := sidekey.Scratch(source)
	if err := x.Rights.RequireAdding(j, moved.remove(scratch), moved.adding(scratch)...); err != nil {
		return nil, err
	}
	value, err := m.claim()
	switch {
	case outcome.MayHaveRun(err):
		m.leaveHold(err)
		return nil, outcome.WithNote(err, fmt.Sprintf("the value may be in the key '%s'", m.hold))
	case err != nil:
		return nil, err
	case isAbsent(value):
		return value[0], nil
	}
	var reply resp.Reply
	if err = outcome.Unavailable(outcome.ErrTimeout); j.Now() < j.Deadline { // sent any later, its outcome would be unknown
		reply, err = deliver(j, m.hold, moved, value, func(value []resp.Reply) (resp.Reply, error) { return j.Do(moved.deliver(destination, value)) })
	}
	if err != nil {
		j.RenewDeadline()
		if failed := j.Send(moved.giveBack(source, value)).Err(); failed != nil {
			m.leaveHold(failed)
			return nil, outcome.PartlyRan(fmt.Sprintf("the move failed and its value is kept in the key '%s': %v", m.hold, err))
		}
	} else if !reply.IsNull() { // else it has expired meanwhile
		reply = value[0]
	}
	m.dropHold()
	return reply, err
}

func (m *move) claim() (value []resp.Reply, err error) {
	j, peek := m.job, m.moved.peek(m.hold)
	err = j.WhileMigrating(func() (err error) {
		switch value, err = j.SendUnlessMigrating(m.source, m.moved.claim(m.source, m.hold)...).Replies(); {
		case err == nil:
			value = value[len(value)-len(peek):]
		case outcome.MayHaveRun(err):
			// If the reply alone was lost, the holding key says so.
			if value, _ = j.SendAtomic(m.hold, peek...).Replies(); value != nil && !isAbsent(value) {
				return nil
			}
		case outcome.Migrating(err):
			value, err = m.claimWhileMigrating()
		}
		return err
	})
	return value, err
}

// claimWhileMigrating names one key at a time: it copies the value to the
// holding key, then removes it from the source if that is still unchanged.
func (m *move) claimWhileMigrating() (value []resp.Reply, err error) {
	j := m.job
	if err := rights.AskMulti(j, m.source).Err(); err != nil {
		return nil, err
	}
	var held []resp.Reply
	err = checkAndSet(j, m.source, m.moved.peek(m.source), func(read []resp.Reply) ([]*resp.Request, error) {
		if value = read; read[0].IsError() || isAbsent(read) {
			return nil, read[0].Err()
		}
		if held == nil || !slices.EqualFunc(held, read, func(a, b resp.Reply) bool { return bytes.Equal(a, b) }) {
			var writes []*resp.Request
			if held != nil {
				writes = append(writes, m.moved.remove(m.hold))
			}
			held = read
			if err := j.SendAtomic(m.hold, append(writes, m.moved.giveBack(m.hold, read))...).Err(); err != nil {
				return nil, outcome.WithoutEffect(err)
			}
		}
		return []*resp.Request{m.moved.remove(m.source)}, nil
	})
	if claimed := err == nil && !isAbsent(value); held != nil && !claimed && !outcome.MayHaveRun(err) {
		m.dropHold()
	}
	return value, err
}

// dropHold removes the holding key, even if the command's time is up.
func (m *move) dropHold() {
	j := m.job
	defer func(deadline time.Duration) { j.Deadline = deadline }(j.Deadline)
	j.RenewDeadline()
	err := j.Retry(func() error {
		err := j.Send(m.moved.remove(m.hold)).Err()
		if outcome.MayHaveRun(err) {
			return errors.Unwrap(err) // it does no harm twice
		}
		return err
	})
	if err != nil {
		m.leaveHold(err)
	}
}

// leaveHold tells the operator of a holding key that may have stayed.
func (m *move) leaveHold(cause error) {
	r := m.job.Router
	r.Meter.HoldingKeysLeft++
	r.Log.Error("a move across slots may have left a holding key", "key", string(m.hold), "error", cause.Error())
}
