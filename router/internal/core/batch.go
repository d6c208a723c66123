package core

import (
	"bytes"
	"slices"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/reactor"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/outcome"
)

// A batch keeps a node from its other clients, so it is bounded.
const (
	maxBatchCalls = 256
	maxBatchBytes = 256 << 10
)

// ErrMultiRefused is the outcome of a transaction on a node that would not open it.
var ErrMultiRefused = outcome.PartlyRan("the node refused MULTI, so the commands may have run one by one")

// batch sends calls between MULTI and EXEC. The node then runs all or none
// of them, and a reply inside EXEC's array is never a refusal, whatever it says.
// It carries a client's transaction, a script, or the calls that have piled up in one queue.
type batch struct {
	queue    *slotQueue
	link     *backend.Link
	ticket   backend.Ticket
	members  []*call // nil where one has been abandoned
	asking   bool
	probed   bool // a lone script has a probe ahead of it
	guarded  bool // see encodeGuard
	received int  // replies so far
	expected int

	out   *reactor.Conn // nil until it is written
	start uint64        // its offset in out
	run   *ScriptRun    // see followScript

	// unopened: the node refused MULTI, so it runs each command as it comes.
	unopened  bool
	bare      []resp.Reply // the replies that it then gives
	rejection resp.Reply   // the first error while queueing
}

// sendBatch sends the queue's waiting calls in one batch, if they could not
// otherwise be in flight together.
func (q *slotQueue) sendBatch() bool {
	if q.cautious > 0 || q.probing || q.pipeline.Profile.RefusesMulti {
		return false
	}
	first := q.calls.First()
	count, size, writes, sameKey := 0, 0, false, first.key != nil
	scripted, exported := false, maxBatchCalls // see Release.DropsWritesAfterScript
	tracked := q.pipeline.tracks(first)
	for c := first; c != nil && c.batchable() && q.pipeline.tracks(c) == tracked && count < maxBatchCalls && size < maxBatchBytes; c = c.inQueue.Next() {
		if scripted && c.writes && c.script == nil {
			exported = min(exported, count)
		}
		scripted = scripted || c.script != nil
		count++
		size += len(c.frame)
		writes = writes || c.writes
		sameKey = sameKey && c.key != nil && bytes.Equal(c.key, first.key) && c.kind == plainCall
	}
	if count < 2 || !writes || sameKey || q.slot == NoSlot {
		return false
	}
	link, err := q.batchLink()
	if err != nil {
		return false
	}
	if link.Server().Release.DropsWritesAfterScript() {
		if count = min(count, exported); count < 2 {
			return false
		}
	}
	q.sendInMulti(link, first, count)
	return true
}

func (q *slotQueue) batchLink() (*backend.Link, error) {
	p := q.pipeline
	master, err := p.Router.Master(q.slot)
	if pub := q.calls.First().publication; pub != nil {
		master, err = pub.route(q.calls.First())
	}
	switch {
	case err != nil:
		return nil, err
	case p.tracks(q.calls.First()):
		return p.Tracker.Link(master, q.slot)
	}
	return p.Profile.Link(master, false), nil
}

func (c *call) batchable() bool {
	if c.large() {
		return false
	}
	if c.publication != nil {
		return c.askNode == nil && c.kind == wrappedCall && !c.publication.awaitsSubscribers(c.queue.pipeline.Router)
	}
	return c.askNode == nil && !c.solitary && (c.kind == plainCall || c.kind == wrappedCall && c.scriptBatchable())
}

func (q *slotQueue) sendInMulti(link *backend.Link, first *call, count int) {
	b := &batch{queue: q, link: link, members: make([]*call, 0, count), asking: first.askNode != nil}
	for c := first; len(b.members) < count; c = c.inQueue.Next() {
		b.members = append(b.members, c)
		c.batch, c.onReplica = b, false
		q.markSent(c, link)
	}
	// A MULTI batch can be refused for reasons of its own, so nothing may follow it.
	q.uniform = false
	b.ticket = link.Send(b)
	for _, c := range b.members {
		c.ticket = b.ticket
	}
}

// Encode implements backend.Request.
func (b *batch) Encode(out *reactor.Conn) int {
	b.out, b.start = out, out.Written()
	if b.asking {
		out.Write(AskingRequest.Frame)
		b.received--
	}
	out.Write(MultiRequest.Frame)
	b.members = slices.DeleteFunc(b.members, func(c *call) bool { return c == nil })
	b.expected = 2
	for _, c := range b.members {
		if c.script != nil {
			b.encodeScript(c, out)
		} else {
			out.Write(c.frame)
		}
		b.expected += c.commands
	}
	b.encodeGuard(out)
	out.Write(ExecRequest.Frame)
	return b.expected - b.received
}

// Replied implements backend.Request.
func (b *batch) Replied(reply resp.Reply) {
	defer b.queue.pipeline.contain()
	if b.received++; b.guarded && b.received == b.expected-1 {
		b.queue.pipeline.noteGuardReply(reply)
	}
	switch {
	case b.received == 0: // ASKING's
	case b.received == 1:
		if b.unopened = reply.IsError(); reply.HasCode("NOPERM") {
			b.queue.pipeline.Profile.RefusesMulti = true
		}
	case b.received == b.expected:
		b.endScript()
		b.executed(reply)
	case b.unopened:
		b.bare = append(b.bare, bytes.Clone(reply))
	case b.rejection == nil && reply.IsError():
		b.rejection = bytes.Clone(reply)
	}
}

func (b *batch) executed(reply resp.Reply) {
	first := b.members[0]
	switch {
	case b.unopened:
		b.deliverBare()
	case reply.IsError():
		b.aborted(reply)
	case first != nil && first.kind == transactionCall:
		b.queue.ran(first, reply, nil)
	default:
		var probe resp.Reply
		results := reply.Children()
		if b.probed {
			probe, results = resp.Cut(results)
		}
		for _, c := range b.members {
			var result resp.Reply
			if result, results = resp.Cut(results); c != nil && !b.reloading(c, probe, result) {
				b.queue.ran(c, result, nil)
			}
		}
	}
}

func (b *batch) deliverBare() {
	var probe resp.Reply
	if b.probed {
		probe, b.bare = b.bare[0], b.bare[1:]
	}
	for i, c := range b.members {
		switch {
		case c == nil:
		case c.kind == transactionCall:
			b.queue.ran(c, nil, ErrMultiRefused)
		case b.reloading(c, probe, b.bare[i]):
		default:
			if c.kind == wrappedCall {
				c.kind = bareScriptCall
			}
			c.answerOrRetry(b.bare[i])
		}
	}
}

// aborted handles a MULTI batch of which nothing ran.
func (b *batch) aborted(execReply resp.Reply) {
	reason := b.rejection
	if reason == nil {
		reason = ExecRefusal(execReply)
	}
	q := b.queue
	refused, isRefusal := q.pipeline.Router.RefusalIn(reason, q.slot, b.link.Node())
	if len(b.members) > 1 {
		// The reason concerns one member; sent singly, each gets its own.
		refused.AskNode, q.cautious = nil, cautiousCalls
	} else if c := b.members[0]; b.guarded && c != nil && c.script != nil && (reason.HasCode("ASK") || reason.HasCode("TRYAGAIN")) {
		// It may concern the migration guard alone, while the script's keys are still here.
		refused.AskNode, c.script.migrating = nil, true
	}
	for _, c := range b.members {
		switch {
		case c == nil:
		case !isRefusal && c.explains:
			q.finish(c, reason, nil)
		case !isRefusal && c.kind == transactionCall:
			q.finish(c, resp.ExecAbort(reason), nil)
		case !isRefusal && c.script != nil && c.kind == wrappedCall && b.deniedReload(c, reason):
			q.refuse(c, Refusal{})
		case !isRefusal && c.script != nil && b.guarded && len(b.members) == 1 && !q.pipeline.mayGuard():
			q.refuse(c, Refusal{}) // the migration guard was denied, and is left out next time
		case !isRefusal && c.kind == wrappedCall && len(b.members) == 1:
			// A transaction can be denied what the script alone is allowed, as when memory is full.
			c.kind = bareScriptCall
			q.refuse(c, Refusal{})
		default:
			q.refuse(c, refused)
		}
	}
}

// ExecRefusal unwraps the error for which a node refused EXEC itself.
func ExecRefusal(reply resp.Reply) resp.Reply {
	if reason, ok := bytes.CutPrefix(reply, []byte("-EXECABORT Transaction discarded because of: ")); ok {
		return append(resp.Reply("-"), reason...)
	}
	return reply
}

// Failed implements backend.Request.
func (b *batch) Failed(cause error, sent bool) {
	b.endScript()
	// Without EXEC nothing runs, unless the node refused MULTI, or may have.
	sent = sent || b.unopened || b.received < 1 && b.out != nil && b.out.Sent() > b.start
	for _, c := range b.members {
		if c != nil {
			c.Failed(cause, sent)
		}
	}
}

// Repeatable is call.Repeatable.
func (b *batch) Repeatable() bool { return b.queue.sentWrites == 0 }

// abandon takes out a member whose time is up.
func (b *batch) abandon(c *call) {
	b.members[slices.Index(b.members, c)] = nil
	if !slices.ContainsFunc(b.members, func(member *call) bool { return member != nil }) {
		b.link.Abandon(b.ticket)
	}
}
