package router

import (
	"slices"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/topology"
)

// guardAttempts is how often a guarded change is tried before its caller looks
// again whether the slot has settled, which makes the guard needless.
const guardAttempts = 8

// decision turns what was read of a key into writes to it, and the reply to
// give if they are made. With no writes, the reply is given at once.
type decision func(read []resp.Reply) (writes []*resp.Request, reply resp.Reply)

// guarded reads one key and then changes it, unless someone else did in
// between. It names no other key, so it works in a migrating slot. After too
// many lost races it gives slotUnsettled, having changed nothing.
func (j *Job) guarded(key []byte, reads []*resp.Request, decide decision) resp.Reply {
	g := guard{job: j, key: key, slot: topology.Slot(key)}
	for range guardAttempts {
		if reply := g.attempt(reads, decide); reply != nil {
			return reply
		}
		if j.router.loop.Now() >= j.deadline || g.refused.wait {
			break
		}
	}
	return slotUnsettled
}

// guard is WATCH on a leased link. A key that migrates counts as changed.
type guard struct {
	job     *Job
	key     []byte
	slot    int
	link    *backend.Link
	asking  bool
	refused refusal // of the last attempt
}

// attempt returns nil if nothing was changed and another attempt may succeed.
func (g *guard) attempt(reads []*resp.Request, decide decision) resp.Reply {
	node, err := g.refused.askNode, error(nil)
	if g.asking, g.refused = node != nil, (refusal{}); node == nil {
		node, err = g.job.router.master(g.slot)
	}
	if err == nil {
		g.link, err = g.job.pipeline.profile.Lease(node)
	}
	if err != nil {
		g.refused.wait = true
		return nil
	}
	clean := false
	defer func() {
		if clean {
			g.link.Release()
		} else {
			g.link.Close()
		}
	}()

	var opening []*resp.Request
	for _, request := range slices.Concat([]*resp.Request{keyCommand("WATCH", g.key)}, reads) {
		opening = append(opening, afterAsking(g.asking, request)...)
	}
	read, failed := g.send(opening, false)
	if read == nil {
		return failed
	}
	if g.asking {
		for i := range len(read) / 2 {
			read[i] = read[2*i+1]
		}
		read = read[:len(read)/2]
	}
	var writes []*resp.Request
	var reply resp.Reply
	switch {
	case slices.ContainsFunc(read, g.isRefusal):
	case read[0].IsError():
		reply = read[0]
	default:
		writes, reply = decide(read[1:])
	}
	if writes == nil {
		replies, _ := g.send([]*resp.Request{unwatchRequest}, false)
		clean = replies != nil && !replies[0].IsError()
		return reply
	}

	defer g.job.pipeline.noteWriteOn(g.slot, node)
	replies, failed := g.send(slices.Concat(afterAsking(g.asking, multiRequest), writes, []*resp.Request{execRequest}), true)
	if replies == nil {
		return failed
	}
	outcome := replies[len(replies)-1]
	if clean = !outcome.IsError(); outcome.IsNull() {
		return nil
	}
	if failed = firstErrorOf(slices.Concat(replies, outcome.Elements())); failed == nil {
		return reply
	}
	if failed = execRefusal(failed); g.isRefusal(failed) {
		return nil
	}
	return failed
}

func (g *guard) isRefusal(reply resp.Reply) (found bool) {
	g.refused, found = g.job.router.refusalIn(reply, g.slot, g.link.Node())
	return found
}

// send returns the replies, or else a final error, or neither if it may be tried again.
func (g *guard) send(requests []*resp.Request, writes bool) (replies []resp.Reply, failed resp.Reply) {
	e := g.job.exchange(g.link, requests...)
	if e.wait(g.job.deadline) {
		return e.replies, nil
	}
	if rejection := lastingRejection(e.cause); rejection != nil {
		return nil, rejection
	}
	if writes && e.sent {
		return nil, unknown(e.cause)
	}
	g.refused.wait = true
	return nil, nil
}
