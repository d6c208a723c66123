package backend

import (
	"bytes"
	"slices"
	"time"

	"github.com/slotway/slotway/internal/resp"
)

// Reads keep to links of their own for this long after a link was last found stuck.
const bypassMemory = time.Second

var pingRequest = resp.Command("PING")

// stallProbe finds out, over a new connection, why a shared link is silent.
//
// If a script sent on the link keeps the node busy, the probe is told BUSY, and the
// requests that wait to be written get that answer, as their own would. If the
// node answers, the link alone is stuck: behind a write during CLIENT PAUSE, or
// because something between has forgotten the connection.
type stallProbe struct {
	stalled, lease *Link
	asking         bool
	answered       bool        // by a node that is not busy
	busy           *resp.Reply // what it has announced in Options.Busy
}

// probeStall takes the next step for a stalled link, at each check.
func (l *Link) probeStall() {
	if l.profile.Protocol == 0 || l.kind != sharedLink {
		return
	}
	if l.probe == nil && l.pool.takeLease() {
		l.probe = &stallProbe{stalled: l, lease: l.profile.open(l.node, leasedLink, false)}
		l.probe.lease.ForBusyNode = true
	}
	switch p := l.probe; {
	case p == nil || p.asking:
	case p.answered: // at an earlier check, so the link's own reply has had time to come
		l.bypass()
	case p.lease.Closed():
		l.endProbe()
	default:
		p.asking = true
		p.lease.Ask(pingRequest, p.pinged)
	}
}

// bypass leaves a stuck link only the writes that it has taken.
func (l *Link) bypass() {
	node, now := l.node, l.pool.loop.Now()
	if now >= node.bypassUntil {
		node.bypassSince = now
	}
	node.bypassUntil = now + bypassMemory
	l.probe.lease.Close()
	if !l.retired {
		l.Retire()
		for _, spare := range slices.Clone(l.profile.spares[l.node]) {
			spare.Close() // as old as this link, and as likely to be forgotten
		}
	}
	l.recallUnwritten(errSilent)
	// If a link made since is stuck too, the read itself is slow, as a module's can be.
	if l.openedAt < node.bypassSince {
		l.recallRepeatable(errSilent)
	}
}

// endProbe withdraws what a probe has announced.
func (l *Link) endProbe() {
	if p := l.probe; p != nil {
		l.probe = nil
		if p.busy != nil {
			l.pool.options.Busy.CompareAndSwap(p.busy, nil)
		}
		p.lease.Close()
	}
}

func (p *stallProbe) pinged(reply resp.Reply, cause error) {
	p.asking = false
	if cause != nil {
		p.lease.Close() // a recall leaves it open
		return
	}
	l := p.stalled
	p.answered = !reply.HasCode("BUSY")
	if !p.answered && !l.readOnly {
		busy := resp.Reply(bytes.Clone(reply))
		p.busy = &busy
		l.pool.options.Busy.Store(&busy)
		l.recallUnwritten(&RejectedError{Reply: busy})
	}
}

// repeatable is a Request that may do no harm by running twice.
type repeatable interface{ Repeatable() bool }

// recallRepeatable fails the unanswered requests that may be sent again.
func (l *Link) recallRepeatable(cause error) {
	for ticket, end := l.queue.head, l.queue.unwritten; ticket < end && !l.Closed(); ticket++ {
		request := l.queue.at(ticket).request
		if r, ok := request.(repeatable); ok && r.Repeatable() {
			l.Abandon(ticket)
			request.Failed(cause, true)
		}
	}
}

// recallFromDemoted spares the reads a wait for a silent master that has been
// replaced. The writes wait for it a little longer; see stepDownGrace.
func (l *Link) recallFromDemoted() {
	if l.stalled && l.node.demoted && !l.readOnly {
		l.recallRepeatable(errNodeReplaced)
	}
}
