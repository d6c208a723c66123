package router

import (
	"bytes"
	"errors"
	"slices"
	"time"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
)

const (
	// A waiter that cannot be recalled waits this long at a time, and then asks again.
	waitSlice = time.Second
	// A displaced waiter lets the one before it go first for this long.
	turnPatience = time.Second
)

var errUnpinned = errors.New("the wait was broken off, and resuming it from $ needs the right to run XREVRANGE")

// nodeWait is a command that blocks on the node of its one slot, over a leased
// link, so that the node itself serves its waiters as one Redis does. When the
// keys move the command is withdrawn and sent again, in the order of its line.
type nodeWait struct {
	waiter
	spec     *command.Spec
	request  *resp.Request
	slot     int
	keys     [][]byte
	limit    timeLimit
	unpinned bool       // an XREAD whose $ would mean something else if it were sent again
	place    *linePlace // nil until it first blocks
	lastAt   string     // where it last blocked
}

// block runs a blocking command whose keys share a slot.
func (j *Job) block(spec *command.Spec, request *resp.Request, slot int) resp.Reply {
	limit := j.timeLimitOf(spec, request.Args)
	if j.noWait {
		reply := j.transact(slot, limit.within(request, 0)).wait()
		if reply.IsAggregate() {
			reply, _ = resp.Cut(reply.Children())
		}
		return reply
	}
	request, failed := j.pinStreamEnds(spec, request)
	if failed != nil && !deniedCommand(failed) {
		return failed
	}
	w := &nodeWait{waiter: waiter{job: j}, spec: spec, request: request, slot: slot, limit: limit, unpinned: failed != nil}
	for _, key := range spec.Keys(request.Args, nil) {
		w.keys = append(w.keys, request.Args[key])
	}
	defer j.endWait()
	if reply, split := w.run(); !split {
		return reply
	}
	if spec.Understands(len(request.Args)) {
		if reply := j.takeKeyByKey(spec, request, limit); !bytes.Equal(reply, unknownOption) {
			return reply
		}
	}
	return slotUnsettled
}

// run waits until there is a reply, or until no node will take the keys together.
func (w *nodeWait) run() (reply resp.Reply, split bool) {
	j, r := w.job, w.job.router
	defer func() {
		if w.place != nil {
			r.shared.lines.leave(w.place)
		}
	}()
	var refused refusal
	for attempts := 0; ; attempts++ {
		if refused.askNode == nil {
			w.awaitTurn()
		}
		if j.waiting.blocked && j.interrupted() {
			return j.interruption(j.pipeline.profile.Protocol.NullArray()), false
		}
		reply, refused = w.attempt(refused.askNode)
		switch {
		case reply != nil:
			return reply, false
		case w.unpinned && j.waiting.blocked && !j.interrupted():
			return unavailable(errUnpinned), false
		case refused.cause == nil:
			attempts = -1
		case errors.Is(refused.cause, errMigrating) && w.limit.Index > 0 && quarries[w.spec.Name] != nil:
			return nil, true
		case r.loop.Now() >= j.deadline:
			return unavailable(refused.cause), false
		case refused.wait || attempts >= promptRetries:
			j.pause(attempts)
		}
	}
}

// awaitTurn lets the waiter just ahead take its place on the new node first.
func (w *nodeWait) awaitTurn() {
	if w.place == nil {
		return
	}
	j, r := w.job, w.job.router
	j.task.WaitUntil(min(r.loop.Now()+turnPatience, w.limit.end), func() bool {
		w.nudged.Store(false)
		at, first := r.shared.lines.before(w.place)
		return first || j.interrupted() || at != "" && (at != w.lastAt || at == r.masterAddr(w.slot))
	})
}

// attempt sends the command once. With neither reply nor cause, it was withdrawn.
func (w *nodeWait) attempt(asked *backend.Node) (resp.Reply, refusal) {
	j, r := w.job, w.job.router
	deadline := min(j.deadline, r.loop.Now()+r.settings.Timeout)
	link, err := w.connect(asked, deadline)
	if err != nil {
		return w.notSent(err)
	}
	remaining := w.limit.end - r.loop.Now()
	sliced := j.pipeline.profile.Unblocking == backend.Denied && w.limit.Index > 0 && remaining > waitSlice && !w.unpinned
	if sliced {
		remaining = waitSlice
	}
	h := j.hold(link, afterAsking(asked != nil, w.limit.within(w.request, remaining))...)
	defer h.end()
	if !w.awaitReceipt(h, deadline) {
		h.command.abandon()
	} else if !h.command.done() {
		w.stay(h)
	}

	reply := h.command.last()
	switch {
	case reply == nil:
		return w.lost(h)
	case reply.IsError():
		return w.judge(reply, link.Node())
	case h.cutShort():
		return nil, refusal{}
	case sliced && reply.IsNull():
		return nil, refusal{askNode: asked}
	}
	j.disownReads([]*resp.Request{w.request})
	if !w.spec.ReadOnly && !reply.IsNull() {
		j.pipeline.noteWriteOn(w.slot, link.Node())
	}
	return reply, refusal{}
}

func (w *nodeWait) connect(node *backend.Node, deadline time.Duration) (link *backend.Link, err error) {
	j, r := w.job, w.job.router
	if node == nil {
		if node, err = r.master(w.slot); err != nil {
			return nil, err
		}
	}
	if link, err = j.leaseForHold(node, deadline); err != nil {
		return nil, err
	}
	if err := j.learnUnblocking(link, w.keys[0], deadline); err != nil {
		link.Close()
		return nil, err
	}
	return link, nil
}

func (w *nodeWait) notSent(cause error) (resp.Reply, refusal) {
	if rejection := lastingRejection(cause); rejection != nil {
		return rejection, refusal{}
	}
	if errors.Is(cause, backend.ErrNoLease) {
		return unavailable(cause), refusal{}
	}
	w.job.router.refresh()
	return nil, refusal{cause: cause, wait: true}
}

// awaitReceipt reports whether the node has taken the command up.
func (w *nodeWait) awaitReceipt(h *hold, deadline time.Duration) bool {
	r := w.job.router
	for !w.job.task.WaitUntil(min(r.loop.Now()+deposedGrace, deadline), h.receipt.done) {
		if r.refresh(); r.loop.Now() >= deadline || h.deposed() {
			return false
		}
	}
	return h.acknowledged()
}

// stay waits on a node until the command is answered, withdrawn or given up.
func (w *nodeWait) stay(h *hold) {
	j, r := w.job, w.job.router
	lines, node := &r.shared.lines, h.link.Node()
	if w.place == nil {
		w.place = lines.join(&w.waiter, j.lineName(w.keys[0], ""))[0]
	}
	w.lastAt = node.Addr
	lines.settle(w.place, node.Addr, true)
	defer lines.settle(w.place, "", false)
	j.markBlocked()
	j.deadline = w.limit.end + r.settings.Timeout

	stirred := func() bool { return h.command.done() || j.interrupted() || w.nudged.Load() }
	for !h.command.done() && r.loop.Now() < j.deadline {
		if j.interrupted() || h.deposed() {
			w.withdraw(h)
			return
		}
		until := j.deadline
		if _, first := lines.before(w.place); first {
			until = min(until, r.loop.Now()+recheckInterval)
		}
		j.waitFor(until, stirred)
		w.nudged.Store(false)
		if !stirred() && !h.deposed() && w.moved(node, stirred) && !h.command.done() {
			w.withdraw(h)
			return
		}
	}
	h.command.abandon()
}

// moved asks the slot's master whether the command would now go elsewhere than to node.
func (w *nodeWait) moved(node *backend.Node, giveUp func() bool) bool {
	j, r := w.job, w.job.router
	master, err := r.master(w.slot)
	if err != nil {
		return false
	}
	exists := resp.NewRequest(slices.Concat([][]byte{[]byte("EXISTS")}, w.keys)...)
	probe := j.exchange(j.pipeline.profile.Link(master, false), exists)
	j.task.WaitUntil(min(r.loop.Now()+r.settings.Timeout, j.deadline), func() bool { return probe.done() || giveUp() })
	if probe.abandon(); probe.cause != nil {
		return false
	}
	reply := probe.replies[0]
	refused, _ := r.refusalIn(reply, w.slot, master)
	switch {
	case !reply.IsError():
		return master != node
	case refused.askNode != nil:
		return refused.askNode != node
	case reply.HasCode("MOVED"):
		return r.masterAddr(w.slot) != node.Addr
	}
	return errors.Is(refused.cause, errMigrating)
}

// withdraw ends a hold so that it is known whether it took anything, if the node allows.
func (w *nodeWait) withdraw(h *hold) {
	j, r := w.job, w.job.router
	h.callBack()
	deadline := r.loop.Now() + r.settings.Timeout + waitSlice
	for !h.command.done() {
		if h.recall == nil && j.left || r.loop.Now() >= deadline {
			break
		}
		j.task.WaitUntil(r.loop.Now()+deposedGrace, h.command.done)
		switch {
		case h.command.done():
		case h.deposed() && j.reach(h.link.Node(), deadline) != nil:
			h.command.abandon()
		case h.recallReply().IsError():
			j.pipeline.profile.Unblocking = backend.Untried
			h.command.abandon()
		case h.recall != nil && h.recall.done(): // it was lost, or came before the command blocked
			h.callBack()
		}
	}
	h.command.abandon()
}

// judge tells the errors that one Redis would give from those of a changing cluster.
func (w *nodeWait) judge(reply resp.Reply, node *backend.Node) (resp.Reply, refusal) {
	r := w.job.router
	if refused, ok := r.refusalIn(reply, w.slot, node); ok {
		return nil, refused
	}
	switch {
	case !reply.HasCode("UNBLOCKED"):
	case bytes.Contains(reply, []byte("instance state changed")):
		r.refresh()
		return nil, refusal{cause: errDemoted}
	case bytes.Contains(reply, []byte("no longer exists")) && w.moved(node, func() bool { return false }):
		return nil, refusal{cause: errRedirected} // Redis 7.0 takes a migrated stream for a deleted one
	}
	return reply, refusal{}
}

// lost decides on a command that got no reply.
func (w *nodeWait) lost(h *hold) (resp.Reply, refusal) {
	j, cause := w.job, h.command.cause
	midReply := h.link.MidReply()
	h.link.Close()
	switch {
	case !h.command.sent || w.spec.ReadOnly:
		return w.notSent(cause)
	case j.left && j.waiting.blocked:
		return nil, refusal{}
	case h.acknowledged() && !midReply && w.diedWaiting(h):
		return nil, refusal{cause: cause}
	}
	j.pipeline.noteWriteOn(w.slot, h.link.Node())
	return unknown(cause), refusal{}
}

// diedWaiting reports that a node was replaced without being heard from again.
// A node writes a waiter's reply before it replicates the pop, so with no byte
// of a reply its successor has no such pop. A node that lives on may have one.
func (w *nodeWait) diedWaiting(h *hold) bool {
	j, r, node := w.job, w.job.router, h.link.Node()
	for attempts := 0; ; attempts++ {
		cause := j.reach(node, j.deadline)
		// A node that rejects the handshake lives too.
		if _, rejected := errors.AsType[*backend.RejectedError](cause); cause == nil || rejected {
			return false
		}
		if r.byMaster[node] == nil {
			return true
		}
		if r.refresh(); j.interrupted() || !j.pause(attempts) {
			return false
		}
	}
}
