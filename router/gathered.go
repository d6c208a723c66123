package router

import (
	"github.com/slotway/slotway/internal/reactor"
	"github.com/slotway/slotway/internal/resp"
)

var unheard = resp.Error("ERR the client has gone")

// Gathered is the size of the replies to pieces of commands that await the rest.
func (p *Pipeline) Gathered() int { return p.gathered }

// gather puts aside the reply to a piece, unless nobody will read it.
func (p *Pipeline) gather(reply resp.Reply) reactor.Stash {
	if p.closed && p.job == nil {
		reply = unheard
	}
	p.gathered += len(reply)
	return p.router.loop.Stash(reply)
}
