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

// askWhetherBusy starts a probe for a stalled link that could be running a script.
func (l *Link) askWhetherBusy() {
	if l.probing || l.readOnly || l.profile.Protocol == 0 || l.kind != sharedLink {
		return
	}
	if lease, err := l.profile.Lease(l.node); err == nil {
		l.probing = true
		lease.Send(&busyProbe{stalled: l, lease: lease})
	}
}

// notBusy withdraws what a probe of this link has announced.
func (l *Link) notBusy() {
	if l.busy != nil {
		l.pool.options.Busy.CompareAndSwap(l.busy, nil)
		l.busy = nil
	}
}

func (*busyProbe) Encode(out *reactor.Conn) int {
	out.Write(pingFrame)
	return 1
}

func (p *busyProbe) Replied(reply resp.Reply) {
	p.stalled.probing = false
	if reply.HasCode("BUSY") && p.stalled.stalled && !p.stalled.Closed() {
		busy := resp.Reply(bytes.Clone(reply))
		p.stalled.busy = &busy
		p.stalled.pool.options.Busy.Store(&busy)
		p.stalled.recallUnwritten(&RejectedError{Reply: busy})
	}
	p.lease.Release()
}

// Failed closes the lease, which a recall leaves open.
func (p *busyProbe) Failed(error, bool) {
	p.stalled.probing = false
	p.lease.Close()
}
