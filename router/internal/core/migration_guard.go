package core

import (
	"slices"

	"github.com/slotway/slotway/internal/reactor"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/sidekey"
)

// encodeGuard ends a batch that has a script behind another command with a
// command on a key that does not exist. A node that is giving the slot away then
// refuses the batch. Otherwise it would run it, and fail the script halfway on
// any key that the earlier command has deleted.
//
// It ends a script for a new master, which then refuses it whole if it lacks
// replicas. And it ends an SPUBLISH: see Release.PublishesAfterDemotion.
//
// PERSIST changes nothing there, and unlike a read counts as no cache miss.
func (b *batch) encodeGuard(out *reactor.Conn) {
	p := b.queue.pipeline
	var key []byte
	needsGuard := func(c *call) bool {
		return c.script != nil && (c != b.members[0] ||
			c.writes && b.queue.slot != NoSlot && p.Router.newlyPromoted(b.link.Node()) && p.mayGuard() && !c.script.migrating && !b.asking)
	}
	switch i := slices.IndexFunc(b.members, needsGuard); {
	case i >= 0:
		const firstKey = 3 // behind the command, the script and the number of keys
		key = resp.Reply(b.members[i].frame).Elements()[firstKey].Text()
	case len(b.members) > 0 && b.members[0].publication != nil && b.queue.slot != NoSlot && p.mayGuard() &&
		b.link.Server().Release.PublishesAfterDemotion():
		key = []byte(b.members[0].publication.channel)
	default:
		b.guarded = false
		return
	}
	out.Write(resp.KeyCommand("PERSIST", sidekey.Scratch(key)).Frame)
	b.guarded = true
	b.expected++
}

// noteGuardReply remembers a user who may not send a migration guard.
func (p *Pipeline) noteGuardReply(reply resp.Reply) {
	if r := p.Router; reply.HasCode("NOPERM") || reply.HasCode("ERR") {
		r.reloads.unguarded[p.Profile.User] = r.Loop.Now() + DenialMemory
	}
}

// mayGuard reports whether the client may send a migration guard, as far as is known.
func (p *Pipeline) mayGuard() bool {
	return p.Router.Loop.Now() >= p.Router.reloads.unguarded[p.Profile.User]
}
