// Package outcome is the ways in which a command can end without its reply, and
// what the client is told of each. An error is one of three things:
//
//   - A resp.ReplyError is an error reply, which is passed on as it is.
//   - A *Failure says that no node answered, and whether the command may have run.
//   - Any other is the cause for which one attempt did not run.
//
// ReplyOf turns them into RESP, once, as they leave the router.
package outcome

import (
	"errors"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/resp"
)

// Why a command could not be answered. Clients see these, so they have no address.
var (
	ErrNoMap        = errors.New("the cluster has not been reached yet")
	ErrSlotUnserved = errors.New("no node serves the key's slot")
	ErrNoAddress    = errors.New("the node that serves the key's slot announces no usable address")
	ErrMigrating    = errors.New("the keys are split between two nodes while their slot moves")
	ErrRedirected   = errors.New("the nodes disagree on who serves the key's slot")
	ErrDemoted      = errors.New("the node is no longer a master")
	ErrTimeout      = errors.New("the node did not answer in time")
	ErrLinkClosed   = errors.New("the connection to the node was lost")
)

// Failure is the outcome of a command that no node answered.
type Failure struct {
	Cause      error
	MayHaveRun bool
	worded     bool // Cause says all that is known
}

func (f *Failure) Error() string {
	if f.MayHaveRun {
		return "UNKNOWN " + f.account()
	}
	return "UNAVAILABLE " + f.account()
}

func (f *Failure) account() string {
	switch {
	case f.worded:
		return f.Cause.Error()
	case f.MayHaveRun:
		return f.Cause.Error() + "; the command may or may not have run"
	}
	return f.Cause.Error() + "; the command did not run"
}

func (f *Failure) Unwrap() error { return f.Cause }

// Unavailable is the outcome of a command that is known not to have run.
func Unavailable(cause error) error { return &Failure{Cause: cause} }

// Unknown is the outcome of a write that may or may not have run.
func Unknown(cause error) error { return &Failure{Cause: cause, MayHaveRun: true} }

// PartlyRan is Unknown for a write of which account says how far it got.
func PartlyRan(account string) error {
	return &Failure{Cause: errors.New(account), MayHaveRun: true, worded: true}
}

// WithNote adds to what the client is told of a command that MayHaveRun.
func WithNote(err error, note string) error {
	noted, _ := errors.AsType[*Failure](err)
	return PartlyRan(noted.account() + "; " + note)
}

// RanForSomeKeys is the outcome of a write whose other keys failed with others.
func RanForSomeKeys(others error) error {
	return PartlyRan("the command ran for some of its keys only; the others got: " + others.Error())
}

// DidNotRun reports a Failure of a command that is known not to have run.
func DidNotRun(err error) bool {
	f, failed := errors.AsType[*Failure](err)
	return failed && !f.MayHaveRun
}

// MayHaveRun reports a Failure of a command whose effect is not known.
func MayHaveRun(err error) bool {
	f, failed := errors.AsType[*Failure](err)
	return failed && f.MayHaveRun
}

// Migrating reports a command that did not run because its slot is being moved.
func Migrating(err error) bool { return DidNotRun(err) && errors.Is(err, ErrMigrating) }

// WithoutEffect corrects the outcome of a step that changes no key of the client's.
func WithoutEffect(err error) error {
	if MayHaveRun(err) {
		return Unavailable(ErrLinkClosed)
	}
	return err
}

// Graver picks the error that answers for two parts of a command: the first,
// unless the second may have run. Either may be nil.
func Graver(first, second error) error {
	if first == nil || MayHaveRun(second) && !MayHaveRun(first) {
		return second
	}
	return first
}

// ReplyOf is what a client gets for an outcome.
func ReplyOf(reply resp.Reply, err error) resp.Reply {
	if err == nil {
		return reply
	}
	if own, isReply := errors.AsType[resp.ReplyError](err); isReply {
		return resp.Reply(own)
	}
	if _, failed := errors.AsType[*Failure](err); !failed {
		err = Unavailable(err)
	}
	return resp.Error(err.Error())
}

// CrossSlot refuses a command whose keys span slots; mode is the cross_slot
// setting that would allow it, if any.
func CrossSlot(mode config.CrossSlot) error {
	const refusal = "CROSSSLOT Keys in request don't hash to the same slot; give them the same hash tag, as in {tag}key"
	if mode == "" {
		return resp.Error(refusal).Err()
	}
	return resp.Errorf("%s, or set cross_slot to %s", refusal, mode).Err()
}
