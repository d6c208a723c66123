package router

import (
	"time"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/clusternodes"
	"github.com/slotway/slotway/internal/reactor"
	"github.com/slotway/slotway/internal/resp"
)

const (
	// A node is asked for its migrations at most this often, and its answer is
	// believed for departuresLifetime.
	departuresGap      = 20 * time.Millisecond
	departuresLifetime = time.Second
)

// departures is where one node's migrating slots are going. An ASK does not say,
// if hostnames are preferred and the target has none: its host is then "?".
type departures struct {
	loop    *reactor.Loop
	targets map[int]string // node IDs by slot
	asking  bool
	heardAt time.Duration
	nextAsk time.Duration
}

// unnamedTarget returns the node to which source is migrating slot. While that
// is not known it returns nil, and finds out.
func (r *Router) unnamedTarget(source *backend.Node, slot int) *backend.Node {
	d, now := r.departures[source], r.loop.Now()
	if d == nil {
		d = &departures{loop: r.loop}
		r.departures[source] = d
	}
	if id, known := d.targets[slot]; known && now-d.heardAt < departuresLifetime {
		for _, m := range r.members(everyMaster) {
			if m.id == id {
				return m.node
			}
		}
		return nil
	}
	if !d.asking && now >= d.nextAsk {
		d.asking = true
		profile := r.pool.Acquire(ownIdentity)
		defer profile.Release()
		profile.Link(source, false).Send(d)
	}
	return nil
}

// ownIdentity is the proxy's own user, for questions about the cluster only.
var ownIdentity = backend.Identity{Own: true, Protocol: resp.RESP2}

// Encode implements backend.Request.
func (*departures) Encode(out *reactor.Conn) int {
	out.Write(clusterNodesRequest.Frame)
	return 1
}

// Replied implements backend.Request.
func (d *departures) Replied(reply resp.Reply) {
	listed, err := clusternodes.ParseView(string(reply.Text()))
	if err != nil {
		d.Failed(err, true)
		return
	}
	now := d.loop.Now()
	d.targets, d.asking, d.heardAt, d.nextAsk = listed.TargetOf, false, now, now+departuresGap
}

// Failed implements backend.Request.
func (d *departures) Failed(error, bool) {
	d.asking, d.nextAsk = false, d.loop.Now()+departuresLifetime
}
