package core

import (
	"cmp"
	"errors"
	"time"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/outcome"
)

const (
	// Redirects are followed at once this many times in a row; more than that
	// means that the nodes disagree, and need time.
	promptRetries = 3
	firstBackoff  = time.Millisecond
	maxBackoff    = 32 * time.Millisecond
	// A lease is waited for this long: one whose client has just left is free
	// only when its node has dropped what it did there.
	leasePatience = 500 * time.Millisecond
)

// backoff is the pause before the next of several attempts. It is cut short by up
// to half, so that clients who failed together do not return together.
func (r *Router) backoff(attempts int) time.Duration {
	longest := min(firstBackoff<<min(attempts, 16), maxBackoff)
	return longest - time.Duration(r.jitter.Int64N(int64(longest/2)))
}

// Retry calls attempt until it returns nil or an error that is Final. Any other
// error is the cause for which the attempt did not run, and is followed by a
// pause, unless it is one of the first few redirects. When time is up, the
// last cause makes the command Unavailable. A lack of leases does so sooner.
func (j *Job) Retry(attempt func() error) error {
	var leasesOutSince time.Duration
	for attempts := 0; ; attempts++ {
		err := attempt()
		if err == nil {
			return nil
		}
		if final := Final(err); final != nil {
			noLease := errors.Is(err, backend.ErrNoLease) && !outcome.DidNotRun(err) && !outcome.MayHaveRun(err)
			if leasesOutSince = cmp.Or(leasesOutSince, j.Now()); !noLease || j.Now()-leasesOutSince >= leasePatience {
				return final
			}
			err = Refusal{Cause: err, Wait: true}
		}
		refusal, refused := errors.AsType[Refusal](err)
		if !refused {
			j.Router.Refresh()
		}
		if !refused || refusal.Wait || attempts >= promptRetries {
			if j.Impatient {
				return outcome.Unavailable(err)
			}
			j.Pause(attempts)
		}
		if j.Now() >= j.Deadline || j.cancelled {
			return outcome.Unavailable(err)
		}
	}
}

// Final returns the outcome that err amounts to if no other attempt could change
// it, and otherwise nil. A Refusal is never final, whatever its cause.
func Final(err error) error {
	_, failed := errors.AsType[*outcome.Failure](err)
	_, answered := errors.AsType[resp.ReplyError](err)
	_, refused := errors.AsType[Refusal](err)
	switch {
	case failed || answered:
		return err
	case refused:
		return nil
	case errors.Is(err, backend.ErrNoLease):
		return outcome.Unavailable(err)
	}
	return LastingRejection(err)
}

// LastingRejection is a node's reply to a handshake that it will never accept, or nil.
func LastingRejection(cause error) error {
	if rejection, ok := errors.AsType[*backend.RejectedError](cause); ok && !Passing(rejection.Reply) {
		return rejection.Reply.Err()
	}
	return nil
}

// Pause sleeps as Retry does after that many attempts.
func (j *Job) Pause(attempts int) { j.Task.Sleep(min(j.Router.backoff(attempts), j.Deadline-j.Now())) }

// WhileMigrating is Retry for an attempt that fails as Migrating when it cannot get through yet.
func (j *Job) WhileMigrating(attempt func() error) error {
	return j.Retry(func() error {
		err := attempt()
		if outcome.Migrating(err) {
			return Refusal{Cause: outcome.ErrMigrating, Wait: true}
		}
		return err
	})
}
