package backend

import (
	"context"
	"time"
)

const (
	redialDelay = 100 * time.Millisecond
	// A node's fault is logged again only after this long.
	complaintInterval = 10 * time.Second
)

// outage rations what a node costs from when it loses or refuses a connection
// until it proves itself in a handshake. Only one link, the scout, dials it meanwhile.
// The others are parked, and share the scout's fate.
type outage struct {
	ongoing    bool
	scout      *Link
	redialAt   time.Duration
	complaints map[error]time.Duration // when each cause was last logged
}

// dialInTurn starts the link's dial, or parks it. A link for logins takes no
// part: its holder asks several nodes, and must not wait for a scout.
func (l *Link) dialInTurn() {
	o := &l.node.outage
	if o.ongoing && l.profile.Protocol != 0 {
		if l.parked = o.scout != nil && !o.scout.Closed(); l.parked {
			return
		}
		o.scout = l
	}
	ctx, cancel := context.WithCancel(l.pool.ctx)
	l.parked, l.cancelDial = false, cancel
	go l.dial(ctx, o.redialAt-l.pool.loop.Now())
}

func (p *Pool) parkedFor(node *Node) (parked []*Link) {
	for link := range p.links {
		if link.parked && link.node == node {
			parked = append(parked, link)
		}
	}
	return parked
}

// endOutage lets the parked links dial a node that has answered.
func (p *Pool) endOutage(node *Node) {
	if o := &node.outage; o.ongoing {
		o.ongoing, o.scout = false, nil
		for _, link := range p.parkedFor(node) {
			link.dialInTurn()
		}
	}
}

// noteOutage records the loss of a link, and returns the links that it dooms.
func (l *Link) noteOutage() (doomed []*Link) {
	o := &l.node.outage
	if o.ongoing = true; l.state != linkReady {
		o.redialAt = l.pool.loop.Now() + redialDelay
	}
	if o.scout != l {
		return nil
	}
	o.scout = nil
	return l.pool.parkedFor(l.node)
}

// checkOpening keeps the map fresh while a link is slow to open. A dial to a host
// that is gone ends only with its time-out, long after the node may have a successor.
func (l *Link) checkOpening() {
	if l.parked {
		l.dialInTurn() // its scout may have been closed by its holder
	}
	if l.opening += watchInterval; l.node.outage.ongoing || l.opening > stallAfter {
		l.pool.options.OnTrouble()
	}
}

func (p *Pool) complain(node *Node, cause, detail error) {
	o, now := &node.outage, p.loop.Now()
	if last, logged := o.complaints[cause]; logged && now-last < complaintInterval {
		return
	}
	if o.complaints == nil {
		o.complaints = map[error]time.Duration{}
	}
	o.complaints[cause] = now
	p.options.Log.Warn(cause.Error(), "node", node.Addr, "error", detail)
}
