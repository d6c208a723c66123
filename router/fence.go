package router

import (
	"slices"
	"time"

	"github.com/slotway/slotway/internal/reactor"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/sidekey"
)

// encodeFence ends a batch that has a script behind another command with a
// command on a key that does not exist. A node that is giving the slot away then
// refuses the batch. Otherwise it would run it, and fail the script halfway on
// any key that the earlier command has deleted.
//
// It ends a script for a new master, which then refuses it whole if it lacks
// replicas. And it ends an SPUBLISH: see Release.PublishesAfterDemotion.
//
// PERSIST changes nothing there, and unlike a read counts as no cache miss.
func (e *envelope) encodeFence(out *reactor.Conn) {
	p := e.lane.pipeline
	var key []byte
	needsFence := func(c *call) bool {
		return c.script != nil && (c != e.members[0] ||
			c.writes && e.lane.slot != noSlot && p.router.newlyPromoted(e.link.Node()) && p.mayFence() && !c.script.migrating && !e.asking)
	}
	switch i := slices.IndexFunc(e.members, needsFence); {
	case i >= 0:
		const firstKey = 3 // behind the command, the script and the number of keys
		key = resp.Reply(e.members[i].frame).Elements()[firstKey].Text()
	case len(e.members) > 0 && e.members[0].publication != nil && e.lane.slot != noSlot && p.mayFence() &&
		e.link.Server().Release.PublishesAfterDemotion():
		key = []byte(e.members[0].publication.channel)
	default:
		e.fenced = false
		return
	}
	out.Write(keyCommand("PERSIST", sidekey.Scratch(key)).Frame)
	e.fenced = true
	e.expected++
}

// noteFenceReply remembers a user who may not send a fence.
func (p *Pipeline) noteFenceReply(reply resp.Reply) {
	if r := p.router; reply.HasCode("NOPERM") || reply.HasCode("ERR") {
		if r.supply.unfenced == nil {
			r.supply.unfenced = map[string]time.Duration{}
		}
		r.supply.unfenced[p.profile.User] = r.loop.Now() + denialMemory
	}
}

// mayFence reports whether the client may send a fence, as far as is known.
func (p *Pipeline) mayFence() bool {
	return p.router.loop.Now() >= p.router.supply.unfenced[p.profile.User]
}
