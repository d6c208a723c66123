package core

import (
	"errors"

	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/outcome"
)

var (
	errUnblocked    = resp.Error("UNBLOCKED client unblocked via CLIENT UNBLOCK").Err()
	errShuttingDown = errors.New("the proxy is shutting down")
)

// blockState is what lets others end a job's wait.
type blockState struct {
	left      bool
	blocked   bool
	onBlocked func()
	unblock   *unblockOrder
}

// unblockOrder is a CLIENT UNBLOCK on its way to a blocked client.
type unblockOrder struct {
	failure error // the client's answer; nil for that of a time-out
	obeyed  bool  // no element came first
	report  func(obeyed bool)
}

// OnBlocked has f called if the job comes to wait as a blocked client.
func (j *Job) OnBlocked(f func()) { j.onBlocked = f }

// MarkBlocked makes the client a blocked one until EndBlock.
func (j *Job) MarkBlocked() {
	if !j.blocked {
		if j.blocked = true; j.onBlocked != nil {
			j.onBlocked()
		}
	}
}

// EndBlock must follow every MarkBlocked.
func (j *Job) EndBlock() {
	if order := j.unblock; order != nil {
		order.report(order.obeyed)
	}
	j.blocked, j.unblock = false, nil
}

// Blocked reports that the job is between MarkBlocked and EndBlock.
func (j *Job) Blocked() bool { return j.blocked }

// ClientLeft tells the job that its client has stopped sending, which ends any
// wait that has no deadline.
func (j *Job) ClientLeft() {
	j.left = true
	j.Task.Wake()
}

// Left reports that ClientLeft has been called.
func (j *Job) Left() bool { return j.left }

// Unblocked reports an Unblock or a Dismiss.
func (j *Job) Unblocked() bool { return j.unblock != nil }

// Interrupted reports that the client has left or been unblocked.
func (j *Job) Interrupted() bool { return j.left || j.unblock != nil }

// Interruption is the outcome of an interrupted wait that has taken nothing.
func (j *Job) Interruption(timedOut resp.Reply) (resp.Reply, error) {
	order := j.unblock
	if order == nil {
		return nil, nil // as from Redis, a client that has left hears nothing
	}
	if order.obeyed = true; order.failure != nil {
		return nil, order.failure
	}
	return timedOut, nil
}

// Unblock ends the wait of another client's job, and must be called on that
// job's loop. inTime, called in j, waits and tells whether it was in time.
func (j *Job) Unblock(other *Job, withError bool) (inTime func() bool) {
	if !other.blocked || other.unblock != nil {
		return func() bool { return false }
	}
	reported, result := false, true
	other.unblock = &unblockOrder{report: func(obeyed bool) {
		j.Router.Loop.Post(func() {
			reported, result = true, obeyed
			j.Task.Wake()
		})
	}}
	if withError {
		other.unblock.failure = errUnblocked
	}
	other.Task.Wake()
	return func() bool {
		j.Task.WaitUntil(j.Deadline, func() bool { return reported })
		return result
	}
}

// Dismiss ends the job's wait, if it is blocked. It answers with whatever it
// had taken by then, or else with an error.
func (j *Job) Dismiss() {
	if j.blocked && j.unblock == nil {
		j.unblock = &unblockOrder{failure: outcome.Unavailable(errShuttingDown), report: func(bool) {}}
		j.Task.Wake()
	}
}
