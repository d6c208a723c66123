package router

import (
	"bytes"
	"slices"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/reactor"
	"github.com/slotway/slotway/internal/resp"
)

// A batch keeps a node from its other clients, so it is bounded.
const (
	maxBatchCalls = 256
	maxBatchBytes = 256 << 10
)

var (
	multiRequest = resp.Command("MULTI")
	execRequest  = resp.Command("EXEC")
	refusedMulti = resp.Error("UNKNOWN the node refused MULTI, so the commands may have run one by one")
)

// envelope sends calls between MULTI and EXEC. The node then runs all or none
// of them, and a reply inside EXEC's array is never a refusal, whatever it says.
// It carries a client's transaction, a script, or a batch from one lane.
type envelope struct {
	lane     *lane
	link     *backend.Link
	ticket   backend.Ticket
	members  []*call // nil where one has been abandoned
	asking   bool
	probed   bool // a lone script has a probe ahead of it
	fenced   bool // see encodeFence
	received int  // replies so far
	expected int

	out   *reactor.Conn // nil until it is written
	start uint64        // its offset in out
	run   *scriptRun    // see followScript

	// unopened: the node refused MULTI, so it runs each command as it comes.
	unopened  bool
	bare      []resp.Reply // the replies that it then gives
	rejection resp.Reply   // the first error while queueing
}

// sendBatch sends the lane's held calls in one envelope, if they could not
// otherwise be in flight together.
func (l *lane) sendBatch() bool {
	if l.cautious > 0 || l.probing || l.pipeline.profile.RefusesMulti {
		return false
	}
	first := l.first
	count, size, writes, sameKey := 0, 0, false, first.key != nil
	scripted, exported := false, maxBatchCalls // see Release.DropsWritesAfterScript
	tracked := l.pipeline.tracks(first)
	for c := first; c != nil && c.batchable() && l.pipeline.tracks(c) == tracked && count < maxBatchCalls && size < maxBatchBytes; c = c.next {
		if scripted && c.writes && c.script == nil {
			exported = min(exported, count)
		}
		scripted = scripted || c.script != nil
		count++
		size += len(c.frame)
		writes = writes || c.writes
		sameKey = sameKey && c.key != nil && bytes.Equal(c.key, first.key) && c.kind == plainCall
	}
	if count < 2 || !writes || sameKey || l.slot == noSlot {
		return false
	}
	link, err := l.batchLink()
	if err != nil {
		return false
	}
	if link.Server().Release.DropsWritesAfterScript() {
		if count = min(count, exported); count < 2 {
			return false
		}
	}
	l.sendEnvelope(link, first, count)
	return true
}

func (l *lane) batchLink() (*backend.Link, error) {
	p := l.pipeline
	master, err := p.router.master(l.slot)
	if pub := l.first.publication; pub != nil {
		master, err = pub.route(l.first)
	}
	switch {
	case err != nil:
		return nil, err
	case p.tracks(l.first):
		return p.tracker.link(master, l.slot)
	}
	return p.profile.Link(master, false), nil
}

func (c *call) batchable() bool {
	if c.bulky() {
		return false
	}
	if c.publication != nil {
		return c.askNode == nil && c.kind == scriptCall && !c.publication.awaitsSubscribers(c.lane.pipeline.router)
	}
	return c.askNode == nil && !c.solitary && (c.kind == plainCall || c.kind == scriptCall && c.scriptBatchable())
}

func (l *lane) sendEnvelope(link *backend.Link, first *call, count int) {
	e := &envelope{lane: l, link: link, members: make([]*call, 0, count), asking: first.askNode != nil}
	for c := first; len(e.members) < count; c = c.next {
		e.members = append(e.members, c)
		c.envelope, c.onReplica = e, false
		l.markSent(c, link)
	}
	// An envelope can be refused for reasons of its own, so nothing may follow it.
	l.uniform = false
	e.ticket = link.Send(e)
	for _, c := range e.members {
		c.ticket = e.ticket
	}
}

// Encode implements backend.Request.
func (e *envelope) Encode(out *reactor.Conn) int {
	e.out, e.start = out, out.Written()
	if e.asking {
		out.Write(askingRequest.Frame)
		e.received--
	}
	out.Write(multiRequest.Frame)
	e.members = slices.DeleteFunc(e.members, func(c *call) bool { return c == nil })
	e.expected = 2
	for _, c := range e.members {
		if c.script != nil {
			e.encodeScript(c, out)
		} else {
			out.Write(c.frame)
		}
		e.expected += c.commands
	}
	e.encodeFence(out)
	out.Write(execRequest.Frame)
	return e.expected - e.received
}

// Replied implements backend.Request.
func (e *envelope) Replied(reply resp.Reply) {
	defer e.lane.pipeline.contain()
	if e.received++; e.fenced && e.received == e.expected-1 {
		e.lane.pipeline.noteFenceReply(reply)
	}
	switch {
	case e.received == 0: // ASKING's
	case e.received == 1:
		if e.unopened = reply.IsError(); reply.HasCode("NOPERM") {
			e.lane.pipeline.profile.RefusesMulti = true
		}
	case e.received == e.expected:
		e.endScript()
		e.executed(reply)
	case e.unopened:
		e.bare = append(e.bare, bytes.Clone(reply))
	case e.rejection == nil && reply.IsError():
		e.rejection = bytes.Clone(reply)
	}
}

func (e *envelope) executed(reply resp.Reply) {
	first := e.members[0]
	switch {
	case e.unopened:
		e.deliverBare()
	case reply.IsError():
		e.aborted(reply)
	case first != nil && first.kind == transactionCall:
		e.lane.answered(first, reply)
	default:
		var probe resp.Reply
		results := reply.Children()
		if e.probed {
			probe, results = resp.Cut(results)
		}
		for _, c := range e.members {
			var result resp.Reply
			if result, results = resp.Cut(results); c != nil && !e.supplied(c, probe, result) {
				e.lane.answered(c, result)
			}
		}
	}
}

func (e *envelope) deliverBare() {
	var probe resp.Reply
	if e.probed {
		probe, e.bare = e.bare[0], e.bare[1:]
	}
	for i, c := range e.members {
		switch {
		case c == nil:
		case c.kind == transactionCall:
			e.lane.answered(c, refusedMulti)
		case e.supplied(c, probe, e.bare[i]):
		default:
			if c.kind == scriptCall {
				c.kind = bareScriptCall
			}
			c.answerOrRetry(e.bare[i])
		}
	}
}

// aborted handles an envelope of which nothing ran.
func (e *envelope) aborted(execReply resp.Reply) {
	reason := e.rejection
	if reason == nil {
		reason = execRefusal(execReply)
	}
	l := e.lane
	refused, isRefusal := l.pipeline.router.refusalIn(reason, l.slot, e.link.Node())
	if len(e.members) > 1 {
		// The reason concerns one member; sent singly, each gets its own.
		refused.askNode, l.cautious = nil, cautiousCalls
	} else if c := e.members[0]; e.fenced && c != nil && c.script != nil && (reason.HasCode("ASK") || reason.HasCode("TRYAGAIN")) {
		// It may concern the fence alone, while the script's keys are still here.
		refused.askNode, c.script.migrating = nil, true
	}
	for _, c := range e.members {
		switch {
		case c == nil:
		case !isRefusal && c.explains:
			l.finish(c, reason)
		case !isRefusal && c.kind == transactionCall:
			l.finish(c, resp.ExecAbort(reason))
		case !isRefusal && c.script != nil && c.kind == scriptCall && e.deniedSupply(c, reason):
			l.refuse(c, refusal{})
		case !isRefusal && c.script != nil && e.fenced && len(e.members) == 1 && !l.pipeline.mayFence():
			l.refuse(c, refusal{}) // the fence was denied, and is left out next time
		case !isRefusal && c.kind == scriptCall && len(e.members) == 1:
			// A transaction can be denied what the script alone is allowed, as when memory is full.
			c.kind = bareScriptCall
			l.refuse(c, refusal{})
		default:
			l.refuse(c, refused)
		}
	}
}

// execRefusal unwraps the error for which a node refused EXEC itself.
func execRefusal(reply resp.Reply) resp.Reply {
	if reason, ok := bytes.CutPrefix(reply, []byte("-EXECABORT Transaction discarded because of: ")); ok {
		return append(resp.Reply("-"), reason...)
	}
	return reply
}

// Failed implements backend.Request.
func (e *envelope) Failed(cause error, sent bool) {
	e.endScript()
	// Without EXEC nothing runs, unless the node refused MULTI, or may have.
	sent = sent || e.unopened || e.received < 1 && e.out != nil && e.out.Sent() > e.start
	for _, c := range e.members {
		if c != nil {
			c.Failed(cause, sent)
		}
	}
}

// Repeatable is call.Repeatable.
func (e *envelope) Repeatable() bool { return e.lane.sentWrites == 0 }

// abandon takes out a member whose time is up.
func (e *envelope) abandon(c *call) {
	e.members[slices.Index(e.members, c)] = nil
	if !slices.ContainsFunc(e.members, func(member *call) bool { return member != nil }) {
		e.link.Abandon(e.ticket)
	}
}
