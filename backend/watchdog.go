package backend

import (
	"time"
)

const (
	watchInterval = 50 * time.Millisecond
	// A link that owes replies and is silent this long has stalled.
	stallAfter = 100 * time.Millisecond
	// A master that steps down in an orderly way answers what it was sent within
	// this time; waiting for it spares its writes an unknown outcome.
	stepDownGrace = time.Second
	// The reads on a replica that is silent this long go to its master. Less
	// patience would burden the master with every read that is merely slow.
	replicaPatience = 2 * time.Second
	troubleMemory   = time.Second
)

// progress is what the watchdog knows of a link.
type progress struct {
	opening     time.Duration // spent waiting to dial, dialling and in the handshake
	awaitsDial  bool          // see outage
	silence     time.Duration
	lastSent    uint64
	inLongReply bool // at the last check
	// stalled keeps new requests in the proxy, where they can still be sent to
	// the node's successor.
	stalled bool
	probe   *stallProbe
}

func (l *Link) heard() {
	l.silence, l.stalled = 0, false
	l.endProbe()
	if l.state == linkReady {
		l.writeWaiting()
	}
}

func (p *Pool) watch() {
	if !p.watchdog.Running() {
		p.watchdog.Reset(watchInterval)
	}
}

func (p *Pool) troubled(node *Node) {
	node.troubledUntil = p.loop.Now() + troubleMemory
	p.options.OnTrouble()
}

func (p *Pool) checkProgress() {
	for link := range p.links {
		if link.state < linkReady {
			p.watch()
			link.checkOpening()
		}
		if link.state == linkHandshaking || (link.kind == sharedLink || link.Prompt) && !link.idle() {
			p.watch()
			link.checkProgress()
		}
	}
}

func (l *Link) checkProgress() {
	if l.sendsAbandoned() {
		l.fail(errClosed)
		return
	}
	l.yieldToLongReply()
	if l.uploading() {
		l.silence = 0
		return
	}
	if l.silence += watchInterval; l.silence <= stallAfter {
		return
	}
	l.stalled = true
	l.pool.troubled(l.node)

	node, options := l.node, &l.pool.options
	switch l.state {
	case linkHandshaking:
		if l.silence > options.ConnectTimeout {
			l.lose(errSilent, errSilent)
		}
	case linkReady:
		l.recallFromDemoted()
		replaced := node.demoted && !l.readOnly && min(l.silence, l.pool.loop.Now()-node.standingSince) > stepDownGrace
		if replaced || l.readOnly && l.silence > replicaPatience || !l.queue.awaited() {
			l.lose(errSilent, errSilent)
		} else {
			l.probeStall()
		}
	case linkDialling, linkClosed:
	}
}

// uploading reports that the node is still taking in the oldest request.
func (l *Link) uploading() bool {
	if l.state != linkReady || l.queue.head == l.queue.unwritten {
		return false
	}
	before := l.lastSent
	l.lastSent = l.conn.Sent()
	return l.lastSent > before && l.lastSent < l.queue.at(l.queue.head).end
}
