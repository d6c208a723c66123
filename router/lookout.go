package router

import (
	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/reactor"
	"github.com/slotway/slotway/internal/resp"
)

// A lookout that nobody reads through for this long is closed.
const lookoutLifetime = 10 * recheckInterval

var trackingOnRequest = resp.Command("CLIENT", "TRACKING", "ON")

// lookout is a link with tracking on: reading a key through it makes the node
// report the key's next change. A loop's waiters of one identity share it.
type lookout struct {
	link     *backend.Link
	expiry   *reactor.Timer
	tracking *exchange // the request that turns it on
}

type lookoutName struct {
	identity backend.Identity
	node     *backend.Node
}

// lookout returns the link through which to read the keys that the job waits
// for. Where tracking is not to be had, only the regular recheck sees a change.
func (j *Job) lookout(node *backend.Node) *backend.Link {
	r := j.router
	name := lookoutName{j.pipeline.Identity(), node}
	name.identity.Protocol = resp.RESP3
	l := r.lookouts[name]
	if l == nil {
		if l = r.openLookout(name); l == nil {
			return j.pipeline.profile.Link(node, false)
		}
	}
	// A new map can recall the request from a link that then opens all the same.
	if l.tracking == nil || l.tracking.cause != nil {
		l.tracking = j.exchange(l.link, trackingOnRequest)
	}
	l.expiry.Reset(lookoutLifetime)
	return l.link
}

func (r *Router) openLookout(name lookoutName) *lookout {
	profile := r.pool.Acquire(name.identity)
	defer profile.Release()
	link, err := profile.Lease(name.node)
	if err != nil {
		return nil
	}
	lines := &r.shared.lines
	forgotten := func() { lines.nudgeIf(func(place *linePlace) bool { return place.at == name.node.Addr }) }
	l := &lookout{link: link, expiry: r.loop.NewTimer(func() {
		delete(r.lookouts, name)
		link.Close()
	})}
	link.Prompt = true
	link.OnPush = func(frame resp.Reply) {
		parts := frame.Elements()
		if len(parts) != 2 {
			return
		}
		if parts[1].IsNull() {
			forgotten() // a flush also empties the node's table of tracked keys
		}
		for _, key := range parts[1].Elements() {
			lines.changed(key.Text())
		}
	}
	link.OnLost = func(error) {
		l.expiry.Stop()
		delete(r.lookouts, name)
		forgotten()
	}
	if r.lookouts == nil {
		r.lookouts = map[lookoutName]*lookout{}
	}
	r.lookouts[name] = l
	return l
}

// reading is one key's length, read through a lookout across redirects.
type reading struct {
	slot     int
	request  *resp.Request
	attempts int
	current  *exchange

	reply resp.Reply // once known; an UNAVAILABLE if it cannot be
	at    string     // the node that will report a change
}

func (g *reading) send(j *Job, asked *backend.Node) {
	node := asked
	if node == nil {
		var err error
		if node, err = j.router.master(g.slot); err != nil {
			g.reply = unavailable(err)
			return
		}
	}
	g.attempts++
	g.current = j.exchange(j.lookout(node), afterAsking(asked != nil, g.request)...)
}

// advance takes up a reply that has come, and reports whether the reading is over.
func (g *reading) advance(j *Job) bool {
	for g.reply == nil && g.current.done() {
		e := g.current
		if e.cause != nil {
			if g.reply = lastingRejection(e.cause); g.reply == nil {
				g.reply = unavailable(e.cause)
			}
			break
		}
		reply, node := e.last(), e.link.Node()
		switch refused, isRefusal := j.router.refusalIn(reply, g.slot, node); {
		case !isRefusal:
			if g.reply = reply; !reply.HasCode("NOPERM") {
				g.at = node.Addr
			}
		case refused.wait || g.attempts > promptRetries:
			g.reply = unavailable(refused.cause)
		default:
			g.send(j, refused.askNode)
		}
	}
	return g.reply != nil
}

// readLengths finishes the readings. A silent node is given up at the deadline,
// or as soon as there is something better to do.
func (j *Job) readLengths(readings []*reading, better func() bool) {
	for _, g := range readings {
		g.send(j, nil)
	}
	over := func() bool {
		all := true
		for _, g := range readings {
			all = g.advance(j) && all
		}
		return all
	}
	if !j.task.WaitUntil(j.router.loop.Now()+deposedGrace, over) {
		j.task.WaitUntil(j.deadline, func() bool { return over() || better() })
	}
	for _, g := range readings {
		if g.reply == nil {
			g.current.abandon()
			g.reply = unavailable(errTimeout)
		}
	}
}
