package blocking

import (
	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/reactor"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/core"
)

// A key watcher that nobody reads through for this long is closed.
const watcherLifetime = 10 * recheckInterval

var trackingOnRequest = resp.Command("CLIENT", "TRACKING", "ON")

// keyWatcher is a link with tracking on: reading a key through it makes the node
// report the key's next change. A loop's waiters of one identity share it.
type keyWatcher struct {
	link   *backend.Link
	expiry *reactor.Timer
	asked  bool // to turn tracking on, and that has not failed
}

type watcherName struct {
	identity backend.Identity
	node     *backend.Node
}

// watch reads a key's length with the command measure, and returns the address of
// the node that will report the key's next change, if any.
func (ws *Waits) watch(j *core.Job, measure string, key lineName) (_ length, at string) {
	var count int64
	j.Impatient = true
	err := j.Follow(key.slot, func(a *core.Attempt) error {
		node, err := a.Node()
		if err != nil {
			return err
		}
		e := j.Exchange(ws.watcherLink(j, node), a.Prefix(resp.Command(measure, key.key))...)
		if cause := e.Wait(); cause != nil {
			return cause
		}
		count, _ = e.Last().Int()
		if err = a.Check(e.Last()); err == nil || core.Final(err) != nil && !resp.HasCode(err, "NOPERM") {
			at = node.Addr
		}
		return err
	})
	return lengthOf(count, err), at
}

// watcherLink returns the link through which to read the keys that the job waits
// for. Where tracking is not to be had, only the regular recheck sees a change.
func (ws *Waits) watcherLink(j *core.Job, node *backend.Node) *backend.Link {
	name := watcherName{j.Pipeline.Identity(), node}
	name.identity.Protocol = resp.RESP3
	w := ws.watchers[name]
	if w == nil {
		if w = ws.openWatcher(name); w == nil {
			return j.Profile().Link(node, false)
		}
	}
	if !w.asked {
		w.asked = true
		// A new map can recall the request from a link that then opens all the same.
		w.link.Ask(trackingOnRequest, func(_ resp.Reply, cause error) { w.asked = cause == nil })
	}
	w.expiry.Reset(watcherLifetime)
	return w.link
}

func (ws *Waits) openWatcher(name watcherName) *keyWatcher {
	w := &keyWatcher{}
	forgotten := func() { ws.lines.nudgeIf(func(p *place) bool { return p.at == name.node.Addr }) }
	invalidated := func(frame resp.Reply) {
		parts := frame.Elements()
		if len(parts) != 2 {
			return
		}
		if parts[1].IsNull() {
			forgotten() // a flush also empties the node's table of tracked keys
		}
		for _, key := range parts[1].Elements() {
			ws.lines.changed(key.Text())
		}
	}
	link, err := ws.router.Listen(name.identity, name.node, invalidated, func(error) {
		w.expiry.Stop()
		delete(ws.watchers, name)
		forgotten()
	})
	if err != nil {
		return nil
	}
	w.link, link.Prompt, ws.watchers[name] = link, true, w
	w.expiry = ws.router.Loop.NewTimer(func() {
		delete(ws.watchers, name)
		link.Close()
	})
	return w
}
