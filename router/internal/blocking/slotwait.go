package blocking

import (
	"errors"
	"time"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/core"
	"github.com/slotway/slotway/router/internal/outcome"
)

// A command that cannot be recalled waits this long at a time, and then asks again.
const waitSlice = time.Second

var errUnpinned = errors.New("the wait was broken off, and resuming it from $ needs the right to run XREVRANGE")

// slotWait is a command that blocks on the node of its one slot, so that the node
// itself serves its waiters as one Redis does. When the keys move the command is
// withdrawn and sent again, in the order of its line.
type slotWait struct {
	waiter
	spec      *command.Spec
	request   *resp.Request
	slot      int
	keys      [][]byte
	limit     timeLimit
	unpinned  bool   // an XREAD whose $ would mean something else if it were sent again
	divisible bool   // it can go on key by key, so it does not wait out a migration
	place     *place // nil until it first blocks
	lastAt    string // where it last blocked
}

func (w *slotWait) run() (reply resp.Reply, err error) {
	j := w.job
	defer func() {
		if w.place != nil {
			w.lines.leave(w.place)
		}
	}()
	over := func() bool { return j.Blocked() && j.Interrupted() }
	for reply == nil && err == nil && !over() {
		err = j.Follow(w.slot, func(a *core.Attempt) (err error) {
			if !a.Asking {
				w.awaitTurn()
			}
			if over() {
				return nil
			}
			switch reply, err = w.attempt(a); {
			case reply != nil || core.Final(err) != nil:
			case w.unpinned && j.Blocked() && !j.Interrupted():
				return outcome.Unavailable(errUnpinned)
			case w.divisible && errors.Is(err, outcome.ErrMigrating):
				return outcome.Unavailable(err)
			}
			return err
		})
	}
	if reply == nil && over() && (err == nil || outcome.DidNotRun(err)) {
		return j.Interruption(j.Protocol().NullArray())
	}
	return reply, err
}

// awaitTurn lets the client just ahead take its place on the new node first.
func (w *slotWait) awaitTurn() {
	if w.place == nil {
		return
	}
	j := w.job
	j.Task.WaitUntil(min(j.Now()+turnPatience, w.limit.end), func() bool {
		w.nudged.Store(false)
		at, first := w.lines.before(w.place)
		return first || j.Interrupted() || at != "" && (at != w.lastAt || at == j.Router.MasterAddr(w.slot))
	})
}

// attempt sends the command once. With neither reply nor error, it was withdrawn.
func (w *slotWait) attempt(a *core.Attempt) (resp.Reply, error) {
	j, deadline := w.job, w.job.ShortDeadline()
	link, err := a.Lease()
	if err != nil {
		return nil, err
	}
	if err := learnUnblocking(j, link, w.keys[0], deadline); err != nil {
		link.Close()
		return nil, err
	}
	remaining := w.limit.end - j.Now()
	sliced := j.Profile().Unblocking == backend.Denied && w.limit.Index > 0 && remaining > waitSlice && !w.unpinned
	if sliced {
		remaining = waitSlice
	}
	b := beginCommand(j, link)
	b.command = j.Exchange(link, a.Prefix(w.limit.within(w.request, remaining))...)
	defer b.end()
	if !w.awaitReceipt(b, deadline) {
		b.command.Abandon()
	} else if !b.command.Done() {
		w.stay(b)
	}

	reply := b.command.Last()
	switch {
	case reply == nil:
		return nil, w.lost(a, b)
	case reply.IsError():
		return nil, w.judge(a.Check(reply), link.Node())
	case b.cutShort(), sliced && reply.IsNull() && !a.Asking:
		return nil, nil
	case sliced && reply.IsNull():
		return nil, core.Refusal{Cause: outcome.ErrRedirected, AskNode: link.Node()} // the next slice goes there too
	}
	j.Pipeline.NoteUntracked(w.request)
	if !w.spec.ReadOnly && !reply.IsNull() {
		a.NoteWrite()
	}
	return reply, nil
}

// awaitReceipt reports whether the node has taken the command up.
func (w *slotWait) awaitReceipt(b *blockedCommand, deadline time.Duration) bool {
	j := w.job
	for !j.Task.WaitUntil(min(j.Now()+core.DemotionGrace, deadline), b.receipt.Done) {
		if j.Router.Refresh(); j.Now() >= deadline || b.overdue() {
			return false
		}
	}
	return b.acknowledged()
}

// stay waits on a node until the command is answered, withdrawn or given up.
func (w *slotWait) stay(b *blockedCommand) {
	j, node := w.job, b.link.Node()
	if w.place == nil {
		w.place = w.lines.join(&w.waiter, w.lineAt(w.keys[0], ""))[0]
	}
	w.lastAt = node.Addr
	w.lines.settle(w.place, node.Addr, true)
	defer w.lines.settle(w.place, "", false)
	j.MarkBlocked()
	j.Deadline = w.limit.end + j.Router.Settings.Timeout

	stirred := func() bool { return b.command.Done() || j.Interrupted() || w.nudged.Load() }
	for !b.command.Done() && j.Now() < j.Deadline {
		if j.Interrupted() || b.demoted() {
			w.withdraw(b)
			return
		}
		until := j.Deadline
		if _, first := w.lines.before(w.place); first {
			until = min(until, j.Now()+recheckInterval)
		}
		j.Task.WaitUntil(until, stirred)
		w.nudged.Store(false)
		if !stirred() && !b.demoted() && w.moved(node, stirred) && !b.command.Done() {
			w.withdraw(b)
			return
		}
	}
	b.command.Abandon()
}

// moved asks the slot's master whether the command would now go elsewhere than to node.
func (w *slotWait) moved(node *backend.Node, giveUp func() bool) bool {
	j, r := w.job, w.job.Router
	master, err := r.Master(w.slot)
	if err != nil {
		return false
	}
	exists := j.Exchange(j.Profile().Link(master, false), resp.KeyCommand("EXISTS", w.keys[0], w.keys[1:]...))
	j.Task.WaitUntil(j.ShortDeadline(), func() bool { return exists.Done() || giveUp() })
	if exists.Abandon(); exists.Cause != nil {
		return false
	}
	reply := exists.Last()
	refusal, _ := r.RefusalIn(reply, w.slot, master)
	switch {
	case !reply.IsError():
		return master != node
	case refusal.AskNode != nil:
		return refusal.AskNode != node
	case reply.HasCode("MOVED"):
		return r.MasterAddr(w.slot) != node.Addr
	}
	return errors.Is(refusal.Cause, outcome.ErrMigrating)
}

// withdraw ends a command so that it is known whether it took anything, if the node allows.
func (w *slotWait) withdraw(b *blockedCommand) {
	j := w.job
	b.recall()
	deadline := j.Now() + j.Router.Settings.Timeout + waitSlice
	for !b.command.Done() && (b.unblock != nil || !j.Left()) && j.Now() < deadline {
		j.Task.WaitUntil(j.Now()+core.DemotionGrace, b.command.Done)
		switch {
		case b.command.Done():
		case b.overdue() && j.Reach(b.link.Node(), deadline) != nil:
			b.command.Abandon()
		case b.unblockReply().IsError():
			j.Profile().Unblocking = backend.Untried
			b.command.Abandon()
		case b.unblock != nil && b.unblock.Done(): // it was lost, or came before the command blocked
			b.recall()
		}
	}
	b.command.Abandon()
}

// judge tells the UNBLOCKED errors that one Redis would give from those of a changing cluster.
func (w *slotWait) judge(err error, node *backend.Node) error {
	switch {
	case !resp.HasCode(err, "UNBLOCKED"):
	case resp.Says(err, "instance state changed"):
		w.job.Router.Refresh()
		return core.Refusal{Cause: outcome.ErrDemoted}
	case resp.Says(err, "no longer exists") && w.moved(node, func() bool { return false }):
		return core.Refusal{Cause: outcome.ErrRedirected} // Redis 7.0 takes a migrated stream for a deleted one
	}
	return err
}

// lost decides on a command that got no reply.
func (w *slotWait) lost(a *core.Attempt, b *blockedCommand) error {
	j, cause := w.job, b.command.Cause
	midReply := b.link.MidReply()
	b.link.Close()
	switch {
	case !b.command.Sent || w.spec.ReadOnly:
		return cause
	case j.Left() && j.Blocked():
		return nil
	case b.acknowledged() && !midReply && diedWaiting(j, b.link.Node()):
		return core.Refusal{Cause: cause}
	}
	a.NoteWrite()
	return outcome.Unknown(cause)
}

// diedWaiting reports that a node was replaced without being heard from again.
// A node writes a waiter's reply before it replicates the pop, so with no byte
// of a reply its successor has no such pop. A node that lives on may have one.
func diedWaiting(j *core.Job, node *backend.Node) (died bool) {
	_ = j.Retry(func() error {
		cause := j.Reach(node, j.Deadline)
		// A node that rejects the handshake lives too.
		if _, rejected := errors.AsType[*backend.RejectedError](cause); cause == nil || rejected {
			return nil
		}
		if died = !j.Router.IsMaster(node); died || j.Interrupted() {
			return nil
		}
		return cause
	})
	return died
}
