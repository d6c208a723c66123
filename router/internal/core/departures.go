package core

import (
	"time"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/clusternodes"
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
	targets map[int]string // node IDs by slot
	asking  bool
	heardAt time.Duration
	nextAsk time.Duration
}

// unnamedTarget returns the node to which source is migrating slot. While that
// is not known it returns nil, and finds out.
func (r *Router) unnamedTarget(source *backend.Node, slot int) *backend.Node {
	d, now := r.departures[source], r.Loop.Now()
	if d == nil {
		if d = new(departures); r.departures == nil {
			r.departures = map[*backend.Node]*departures{}
		}
		r.departures[source] = d
	}
	if id, known := d.targets[slot]; known && now-d.heardAt < departuresLifetime {
		return r.masterByID(id)
	}
	if d.asking || now < d.nextAsk {
		return nil
	}
	d.asking = true
	profile := r.Pool.Acquire(OwnIdentity)
	defer profile.Release()
	profile.Link(source, false).Ask(ClusterNodesRequest, func(reply resp.Reply, _ error) {
		now := r.Loop.Now()
		d.asking, d.nextAsk = false, now+departuresLifetime
		if view, err := clusternodes.ParseView(string(reply.Text())); err == nil {
			d.targets, d.heardAt, d.nextAsk = view.TargetOf, now, now+departuresGap
		}
	})
	return nil
}

func (r *Router) masterByID(id string) *backend.Node {
	for i, listed := range r.Cluster.Shards {
		if listed.Master.ID == id {
			return r.shards[i].master
		}
	}
	for _, listed := range r.Cluster.Spare {
		if listed.ID == id && !listed.Failed {
			return r.NodeAt(listed.Addr)
		}
	}
	return nil
}

// OwnIdentity is the proxy's own user, for questions about the cluster only.
var OwnIdentity = backend.Identity{Own: true, Protocol: resp.RESP2}
