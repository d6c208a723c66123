package backend

import (
	"context"
	"time"
)

// open starts a link. Requests may be sent to it at once: they wait in the
// proxy until the handshake has succeeded, so that none runs as the wrong user.
func (p *Profile) open(node *Node, kind linkKind, readOnly bool) *Link {
	pool := p.pool
	pool.register(node)
	link := &Link{pool: pool, profile: p, node: node, kind: kind, readOnly: readOnly, openedAt: pool.loop.Now()}
	pool.links[link] = struct{}{}
	p.openLinks++

	link.cancelDial = func() {}
	link.dialInTurn()
	pool.watch()
	return link
}

// dial runs off the loop.
func (l *Link) dial(ctx context.Context, delay time.Duration) {
	if delay > 0 {
		select {
		case <-time.After(delay):
		case <-ctx.Done():
			return
		}
	}
	conn, err := l.pool.options.Dial(ctx, l.node.Addr)
	taken := l.pool.loop.Post(func() {
		switch {
		case l.state == linkClosed && err == nil:
			_ = conn.Close()
		case err != nil:
			l.lose(errUnreachable, err)
		default:
			l.conn = l.pool.loop.Adopt(conn, (*linkHandler)(l))
			l.startHandshake()
		}
	})
	if !taken && err == nil {
		_ = conn.Close()
	}
}

// lose fails a link through the node's fault or the network's.
func (l *Link) lose(cause, detail error) {
	if l.state == linkClosed {
		return
	}
	if l.state != linkReady || !l.idle() {
		l.pool.logFault(l.node, cause, detail)
		l.pool.troubled(l.node)
	} else {
		l.pool.options.OnTrouble()
	}
	waiting := l.noteOutage()
	l.fail(cause)
	for _, link := range waiting {
		link.fail(cause)
	}
}
