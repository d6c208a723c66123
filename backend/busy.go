package backend

import (
	"bytes"

	"github.com/slotway/slotway/internal/reactor"
	"github.com/slotway/slotway/internal/resp"
)

var pingFrame = resp.Command("PING").Frame

// busyProbe finds out whether a shared link is silent because a script sent on
// it hogs the node. Such a node tells its other connections BUSY, so the
// requests that wait to be written get that answer, as their own would.
type busyProbe struct{ stalled, lease *Link }

// askWhetherBusy starts a probe for a stalled link, if it is holding requests back.
func (l *Link) askWhetherBusy() {
	if l.probing || l.readOnly || l.profile.Protocol == 0 || !l.holdsBack() {
		return
	}
	if lease, err := l.profile.Lease(l.node); err == nil {
		l.probing = true
		lease.Send(&busyProbe{stalled: l, lease: lease})
	}
}

func (l *Link) holdsBack() bool {
	for ticket := l.queue.unwritten; ticket < l.queue.tail; ticket++ {
		if l.queue.at(ticket).request != nil {
			return true
		}
	}
	return false
}

func (*busyProbe) Encode(out *reactor.Conn) int {
	out.Write(pingFrame)
	return 1
}

func (p *busyProbe) Replied(reply resp.Reply) {
	p.stalled.probing = false
	if reply.HasCode("BUSY") && p.stalled.stalled && !p.stalled.Closed() {
		p.stalled.recallUnwritten(&RejectedError{Reply: bytes.Clone(reply)})
	}
	p.lease.Release()
}

func (p *busyProbe) Failed(error, bool) { p.stalled.probing = false }
