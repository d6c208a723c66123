package router

import (
	"bytes"
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
)

const (
	// recheckInterval is how often the first in a line looks for what no event
	// reports, such as a migration that only other proxies have met.
	recheckInterval = 500 * time.Millisecond
	// endless is later than any clock reading, and leaves room to add a time-out.
	endless = time.Duration(math.MaxInt64 / 2)
)

var unblockedReply = resp.Error("UNBLOCKED client unblocked via CLIENT UNBLOCK")

// waitState is what a job keeps while its client is blocked.
type waitState struct {
	blocked   bool
	onBlocked func()
	unblock   *unblockOrder
}

// unblockOrder is a CLIENT UNBLOCK on its way to a waiter.
type unblockOrder struct {
	failure resp.Reply // the waiter's answer; nil for that of a time-out
	obeyed  bool       // no element came first
	report  func(obeyed bool)
}

// OnBlocked has f called if the job comes to hold a place among the waiters.
// It then counts as blocked until it ends.
func (j *Job) OnBlocked(f func()) { j.waiting.onBlocked = f }

// Unblock ends the wait of another client's job, and must be called on that
// job's loop. outcome, called in j, waits and tells whether it was in time.
func (j *Job) Unblock(other *Job, withError bool) (outcome func() bool) {
	if !other.waiting.blocked || other.waiting.unblock != nil {
		return func() bool { return false }
	}
	reported, result := false, true
	other.waiting.unblock = &unblockOrder{report: func(obeyed bool) {
		j.router.loop.Post(func() {
			reported, result = true, obeyed
			j.task.Wake()
		})
	}}
	if withError {
		other.waiting.unblock.failure = unblockedReply
	}
	other.task.Wake()
	return func() bool {
		j.task.WaitUntil(j.deadline, func() bool { return reported })
		return result
	}
}

func (j *Job) markBlocked() {
	if w := &j.waiting; !w.blocked {
		if w.blocked = true; w.onBlocked != nil {
			w.onBlocked()
		}
	}
}

// endWait must follow every markBlocked.
func (j *Job) endWait() {
	if order := j.waiting.unblock; order != nil {
		order.report(order.obeyed)
	}
	j.waiting.blocked, j.waiting.unblock = false, nil
}

// interrupted reports that the client has left or been unblocked.
func (j *Job) interrupted() bool { return j.left || j.waiting.unblock != nil }

// interruption is the reply of an interrupted wait that has taken nothing.
func (j *Job) interruption(timedOut resp.Reply) resp.Reply {
	order := j.waiting.unblock
	if order == nil {
		return nil // as from Redis, a client that has left hears nothing
	}
	if order.obeyed = true; order.failure != nil {
		return order.failure
	}
	return timedOut
}

// timeLimit is a blocking command's own time-out, as a moment.
type timeLimit struct {
	command.Wait               // Index is 0 if the time-out is not understood, and so is passed on as it is
	end          time.Duration // on the loop's clock, or endless
}

func (j *Job) timeLimitOf(spec *command.Spec, args [][]byte) timeLimit {
	wait, _ := spec.Wait(args)
	milliseconds, ok := parseTimeout(args[wait.Index], wait.Unit)
	if wait.Index == 0 || !ok {
		return timeLimit{end: endless}
	}
	if milliseconds == 0 || milliseconds > endless.Milliseconds()/2 {
		return timeLimit{wait, endless}
	}
	return timeLimit{wait, j.router.loop.Now() + time.Duration(milliseconds)*time.Millisecond}
}

// parseTimeout reads a time-out as Redis does. The wording of a refusal differs
// between versions, so it is left to a node.
func parseTimeout(text []byte, unit time.Duration) (milliseconds int64, ok bool) {
	if unit == time.Millisecond {
		milliseconds, ok = resp.ParseInt(text)
	} else {
		number := string(text)
		if bytes.ContainsAny(text, "xX") && !bytes.ContainsAny(text, "pP") {
			number += "p0" // C does not need a hexadecimal number's exponent
		}
		seconds, err := strconv.ParseFloat(number, 64)
		rounded := math.Ceil(seconds * 1000)
		ok = err == nil && !bytes.ContainsRune(text, '_') && math.Abs(rounded) < math.MaxInt64
		milliseconds = int64(rounded)
	}
	return milliseconds, ok && milliseconds >= 0 && milliseconds <= math.MaxInt64-time.Now().UnixMilli()
}

// within returns the request with its time-out set to span.
func (l timeLimit) within(request *resp.Request, span time.Duration) *resp.Request {
	if l.Index == 0 || span > endless/2 {
		return request
	}
	milliseconds := max((span + time.Millisecond - 1).Milliseconds(), 1)
	args := slices.Clone(request.Args)
	if l.Unit == time.Millisecond {
		args[l.Index] = strconv.AppendInt(nil, milliseconds, 10)
	} else {
		// Some servers round down, and would wait for ever on 0.001.
		args[l.Index] = strconv.AppendFloat(nil, (float64(milliseconds)+0.1)/1000, 'f', 4, 64)
	}
	return resp.NewRequest(args...)
}

// waitFor is Task.WaitUntil for a deadline that may be endless.
func (j *Job) waitFor(deadline time.Duration, done func() bool) {
	if deadline < endless {
		j.task.WaitUntil(deadline, done)
	} else {
		j.task.Wait(done)
	}
}

// deniedCommand reports a refusal of the command itself, whatever its keys.
func deniedCommand(reply resp.Reply) bool {
	return reply.IsError() && bytes.Contains(reply, []byte("command")) && (reply.HasCode("NOPERM") || reply.HasCode("ERR"))
}
