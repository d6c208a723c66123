package blocking

import (
	"cmp"
	"slices"
	"time"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/core"
	"github.com/slotway/slotway/router/internal/rights"
)

// pauseBarrier is a write with no key that only ever gives a syntax error, so
// a node keeps it back for as long as it pauses writes, as in a failover.
// CLIENT UNBLOCK goes behind it, because on a paused client it crashes Redis 7.
var pauseBarrier = resp.Command("XREADGROUP", "slotway", "waits", "until", "writes", "are", "unpaused")

// A master that has stepped down and lives on gets this long to end its clients' waits,
// as it does to answer on a shared link. Giving up would leave their outcome unknown.
const stepDownPatience = time.Second

// blockedCommand is one command that waits on a node, over a leased link. It must be ended.
type blockedCommand struct {
	job  *core.Job
	link *backend.Link
	// receipt is CLIENT ID, sent in the same write as the command. A node handles
	// all that it has read before it answers, so by then the command is waiting.
	receipt *core.Exchange
	command *core.Exchange // its last reply is the one that counts

	wasMaster bool
	demotedAt time.Duration // when that was first seen
	recalled  bool
	unblock   *core.Exchange // nil unless CLIENT UNBLOCK could be sent
}

// beginCommand asks for the receipt. The caller sends the command at once.
func beginCommand(j *core.Job, link *backend.Link) *blockedCommand {
	return &blockedCommand{job: j, link: link, wasMaster: j.Router.IsMaster(link.Node()), receipt: j.Exchange(link, core.ClientIDRequest)}
}

func (b *blockedCommand) acknowledged() bool { return len(b.receipt.Replies) > 0 }

// demoted reports that the node has stopped being a master meanwhile.
func (b *blockedCommand) demoted() bool { return b.wasMaster && !b.job.Router.IsMaster(b.link.Node()) }

// overdue reports that the node is demoted, and need not be waited for any longer.
func (b *blockedCommand) overdue() bool {
	if !b.demoted() {
		return false
	}
	b.demotedAt = cmp.Or(b.demotedAt, b.job.Now())
	return !b.job.Router.SeemsAlive(b.link.Node()) || b.job.Now()-b.demotedAt >= stepDownPatience
}

// recall has the node end the wait as if it had timed out. Closing the link
// instead could lose an element that is on its way.
func (b *blockedCommand) recall() {
	j := b.job
	b.recalled = true
	if id := b.receipt.Replies[0]; !id.IsError() && j.Profile().Unblocking != backend.Denied {
		b.unblock = j.Exchange(j.Profile().Link(b.link.Node(), false), pauseBarrier, resp.Command("CLIENT", "UNBLOCK", string(id.Text())))
	}
}

// unblockReply is the answer to CLIENT UNBLOCK, if there is one yet.
func (b *blockedCommand) unblockReply() resp.Reply {
	if b.unblock == nil {
		return nil
	}
	return b.unblock.Last()
}

// recallFailed reports that the node will not be ending the wait after all.
func (b *blockedCommand) recallFailed() bool {
	return b.recalled && (b.unblock == nil || b.unblock.Cause != nil || b.unblockReply().IsError())
}

// cutShort reports that the reply is the recall's doing.
func (b *blockedCommand) cutShort() bool {
	if b.unblock == nil || b.command.Last().IsNull() {
		return b.unblock != nil
	}
	// A module's command may time out with any reply.
	_ = b.unblock.WaitUntil(b.job.Now() + core.DemotionGrace)
	unblocked, _ := b.unblockReply().Int()
	return unblocked == 1
}

// end gives the link back, unless a recall could still hit its next user, or
// the node may be closing it, as it does after unblocking a client to step down.
func (b *blockedCommand) end() {
	if b.unblock != nil && b.unblockReply() == nil || b.command.Last().HasCode("UNBLOCKED") {
		b.link.Close()
	} else {
		b.link.Release()
	}
}

// learnUnblocking finds out, once per profile, whether its user may run all that
// it takes to recall a command.
func learnUnblocking(j *core.Job, link *backend.Link, key []byte, deadline time.Duration) (cause error) {
	profile := j.Profile()
	if profile.Unblocking != backend.Untried {
		return nil
	}
	e := j.Exchange(link, core.ClientIDRequest, pauseBarrier, resp.Command("CLIENT", "UNBLOCK", "0"), resp.KeyCommand("EXISTS", key))
	if cause = e.WaitUntil(deadline); cause != nil {
		return cause
	}
	profile.Unblocking = backend.Allowed
	if slices.ContainsFunc(e.Replies, func(reply resp.Reply) bool { return rights.DeniesCommand(reply.Err()) }) {
		profile.Unblocking = backend.Denied
	}
	return nil
}
