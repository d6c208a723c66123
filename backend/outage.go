package backend

import (
	"context"
	"time"
)

const (
	redialDelay = 100 * time.Millisecond
	// A node's fault is logged again only after this long.
	faultLogInterval = 10 * time.Second
)

// outage rations what a node costs from when it loses or refuses a connection
// until it proves itself in a handshake. Only one link, the dialer, dials it meanwhile.
// The others wait for that dial, and fail if it does.
type outage struct {
	ongoing  bool
	dialer   *Link
	redialAt time.Duration
	loggedAt map[error]time.Duration // when each cause was last logged
}

// dialInTurn starts the link's dial, or has it wait. A link for logins takes no
// part: its user asks several nodes, and must not wait for another's dial.
func (l *Link) dialInTurn() {
	o := &l.node.outage
	if o.ongoing && l.profile.Protocol != 0 {
		if l.awaitsDial = o.dialer != nil && !o.dialer.Closed(); l.awaitsDial {
			return
		}
		o.dialer = l
	}
	ctx, cancel := context.WithCancel(l.pool.ctx)
	l.awaitsDial, l.cancelDial = false, cancel
	go l.dial(ctx, o.redialAt-l.pool.loop.Now())
}

func (p *Pool) linksAwaitingDial(node *Node) (waiting []*Link) {
	for link := range p.links {
		if link.awaitsDial && link.node == node {
			waiting = append(waiting, link)
		}
	}
	return waiting
}

// endOutage lets the waiting links dial a node that has answered.
func (p *Pool) endOutage(node *Node) {
	if o := &node.outage; o.ongoing {
		o.ongoing, o.dialer = false, nil
		for _, link := range p.linksAwaitingDial(node) {
			link.dialInTurn()
		}
	}
}

// noteOutage records the loss of a link, and returns the links that waited for its dial.
func (l *Link) noteOutage() (waiting []*Link) {
	o := &l.node.outage
	if o.ongoing = true; l.state != linkReady {
		o.redialAt = l.pool.loop.Now() + redialDelay
	}
	if o.dialer != l {
		return nil
	}
	o.dialer = nil
	return l.pool.linksAwaitingDial(l.node)
}

// checkOpening keeps the map fresh while a link is slow to open. A dial to a host
// that is gone ends only with its time-out, long after the node may have a successor.
func (l *Link) checkOpening() {
	if l.awaitsDial {
		l.dialInTurn() // the dialer may have been closed by its user
	}
	if l.opening += watchInterval; l.node.outage.ongoing || l.opening > stallAfter {
		l.pool.options.OnTrouble()
	}
}

func (p *Pool) logFault(node *Node, cause, detail error) {
	o, now := &node.outage, p.loop.Now()
	if last, logged := o.loggedAt[cause]; logged && now-last < faultLogInterval {
		return
	}
	if o.loggedAt == nil {
		o.loggedAt = map[error]time.Duration{}
	}
	o.loggedAt[cause] = now
	p.options.Log.Warn(cause.Error(), "node", node.Addr, "error", detail)
}
