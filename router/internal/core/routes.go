package core

import (
	"slices"
	"time"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/reactor"
	"github.com/slotway/slotway/internal/release"
	"github.com/slotway/slotway/router/internal/outcome"
	"github.com/slotway/slotway/topology"
)

// How long a MOVED outranks maps that disagree with it. The node that gives
// the map may hear of a move later than the two that made it.
const movedTrust = 2 * time.Second

const slotsPerRange = 64

// routes is which node serves each slot: the map, corrected by redirects.
type routes struct {
	owners      [topology.Slots]*shard
	rangeOwners [topology.Slots / slotsPerRange]*shard // where one shard has a whole range; small enough to stay cached
	shards      []*shard                               // in the map's order
	byMaster    map[*backend.Node]*shard
	standings   map[*backend.Node]backend.Standing
	moves       map[int]move
	handovers   uint64
	handedOver  [topology.Slots]time.Duration
	departures  map[*backend.Node]*departures

	onMap          []func(changed bool)
	onRedirect     []func(slot int, to *backend.Node, moved bool)
	refreshWaiters map[*reactor.Task]struct{}
}

func newRoutes() routes {
	return routes{byMaster: map[*backend.Node]*shard{}, moves: map[int]move{}, refreshWaiters: map[*reactor.Task]struct{}{}}
}

// shard is a master and the replicas that may be read instead.
type shard struct {
	master     *backend.Node
	promotedAt time.Duration // zero if it was a master in the first map
	readers
}

// move is what a MOVED said of a slot.
type move struct {
	to      *shard
	listed  bool // a map has had its node as a master, so one that has not is newer
	expires time.Duration
}

// OnMap has hear called after each SetMap, with whether the map is a new one.
func (r *Router) OnMap(hear func(changed bool)) { r.onMap = append(r.onMap, hear) }

// OnRedirect has hear called at each MOVED or ASK.
func (r *Router) OnRedirect(hear func(slot int, to *backend.Node, moved bool)) {
	r.onRedirect = append(r.onRedirect, hear)
}

// SetMap routes by cluster from now on. Requests in flight are not affected:
// their queues keep later ones from overtaking them.
func (r *Router) SetMap(cluster *topology.Map) {
	changed := cluster != r.Cluster
	if changed {
		r.takeMap(cluster)
	} else {
		r.reviewMoves()
	}
	r.summariseOwners()
	for _, hear := range r.onMap {
		hear(changed)
	}
	for task := range r.refreshWaiters {
		task.Wake()
	}
}

func (r *Router) takeMap(cluster *topology.Map) {
	r.Cluster, r.Commands, r.departures = cluster, cluster.Server.Commands, nil
	standings, members := map[*backend.Node]backend.Standing{}, map[string]bool{}
	list := func(listed topology.Node, standing backend.Standing) *backend.Node {
		members[listed.ID] = true
		if listed.Addr == "" {
			return nil
		}
		if listed.Failed {
			standing = backend.Failed
		}
		node := r.Pool.Node(listed.Addr)
		standings[node] = standing
		return node
	}
	for _, spare := range cluster.Spare {
		list(spare, backend.Secondary)
	}

	r.shards = make([]*shard, len(cluster.Shards))
	former := r.byMaster
	r.byMaster = make(map[*backend.Node]*shard, len(cluster.Shards))
	for i, listed := range cluster.Shards {
		s := &shard{}
		for _, replica := range listed.Replicas {
			if node := list(replica, backend.Secondary); node != nil {
				s.replicas = append(s.replicas, reader{node: node, id: replica.ID, zone: replica.Zone})
			}
		}
		s.master = list(listed.Master, backend.Master)
		s.primary = reader{node: s.master, id: listed.Master.ID, zone: listed.Master.Zone}
		if was := former[s.master]; was != nil {
			s.promotedAt = was.promotedAt
		} else if len(former) > 0 {
			s.promotedAt = r.Loop.Now()
		}
		r.shards[i], r.byMaster[s.master] = s, s
	}
	for slot := range r.owners {
		if _, moved := r.moves[slot]; !moved {
			r.setOwner(slot, r.mappedOwner(slot))
		}
	}
	r.reviewMoves()
	r.Pool.SetMembers(members)
	r.standings = standings
	r.Pool.Update(standings)
}

func (r *Router) setOwner(slot int, owner *shard) {
	former := r.owners[slot]
	changed := former != nil && (owner == nil || owner.master != former.master)
	if servedAgain := former == nil && owner != nil && r.handedOver[slot] != 0; changed || servedAgain {
		r.handedOver[slot] = reactor.Clock(time.Now())
		r.handovers++
	}
	r.owners[slot] = owner
	if whole := &r.rangeOwners[slot/slotsPerRange]; *whole != owner {
		*whole = nil
	}
}

func (r *Router) summariseOwners() {
	for i := range r.rangeOwners {
		owners := r.owners[i*slotsPerRange:][:slotsPerRange]
		if !slices.ContainsFunc(owners, func(owner *shard) bool { return owner != owners[0] }) {
			r.rangeOwners[i] = owners[0]
		}
	}
}

func (r *Router) mappedOwner(slot int) *shard {
	if i := r.Cluster.ShardOf(slot); i >= 0 {
		return r.shards[i]
	}
	return nil
}

// reviewMoves lets the map decide again wherever a MOVED is old or leads nowhere.
func (r *Router) reviewMoves() {
	for slot, m := range r.moves {
		mapped := r.mappedOwner(slot)
		demoted := m.listed && r.byMaster[m.to.master] == nil
		if r.Loop.Now() >= m.expires || demoted || !r.Pool.Healthy(m.to.master) || mapped != nil && mapped.master == m.to.master {
			r.setOwner(slot, mapped)
			delete(r.moves, slot)
		}
	}
}

// noteMoved sends slot to master at once, and asks for a new map.
func (r *Router) noteMoved(slot int, master *backend.Node) {
	to := r.byMaster[master]
	if to == nil {
		to = &shard{master: master, promotedAt: r.Loop.Now()}
		r.byMaster[master] = to
	}
	r.setOwner(slot, to)
	r.moves[slot] = move{to: to, listed: to.primary.node != nil, expires: r.Loop.Now() + movedTrust}
	r.Refresh()
}

// newlyPromoted reports a master whose replicas may not have found it yet.
func (r *Router) newlyPromoted(node *backend.Node) bool {
	s := r.byMaster[node]
	return s != nil && s.promotedAt != 0 && r.Loop.Now()-s.promotedAt < r.Settings.Timeout*3/4
}

// Refresh asks for a new map.
func (r *Router) Refresh() { r.Watcher.Refresh() }

// Master returns the node that owns slot, or why there is none.
func (r *Router) Master(slot int) (*backend.Node, error) {
	owner := r.rangeOwners[slot/slotsPerRange]
	if owner == nil {
		owner = r.owners[slot]
	}
	switch {
	case r.Cluster == nil:
		return nil, outcome.ErrNoMap
	case owner == nil:
		return nil, outcome.ErrSlotUnserved
	case owner.master == nil:
		return nil, outcome.ErrNoAddress
	}
	return owner.master, nil
}

// AnyMaster returns the first master that seems well, or else any with an address.
func (r *Router) AnyMaster() (*backend.Node, error) {
	var fallback *backend.Node
	for i, s := range r.shards {
		if s.master == nil {
			continue
		}
		if r.Pool.Healthy(s.master) {
			return s.master, nil
		}
		if fallback == nil || i == int(r.Loop.Now()/maxBackoff)%len(r.shards) {
			fallback = s.master
		}
	}
	if fallback == nil {
		return nil, outcome.ErrNoMap
	}
	return fallback, nil
}

// ReleaseAt is the version of slot's master, as far as it is known.
func (r *Router) ReleaseAt(slot int) release.Release {
	if slot >= 0 {
		if master, err := r.Master(slot); err == nil {
			return master.Release()
		}
	}
	return release.Release{}
}

// MasterAddr is the address of slot's master, or empty.
func (r *Router) MasterAddr(slot int) string {
	if master, err := r.Master(slot); err == nil {
		return master.Addr
	}
	return ""
}

// Masters yields those of the map that have an address.
func (r *Router) Masters(yield func(*backend.Node) bool) {
	for _, s := range r.shards {
		if s.master != nil && !yield(s.master) {
			return
		}
	}
}

// IsMaster reports that the map or a redirect has given node slots.
func (r *Router) IsMaster(node *backend.Node) bool { return r.byMaster[node] != nil }

// SeemsAlive reports that the map lists node, and not as failed.
func (r *Router) SeemsAlive(node *backend.Node) bool {
	return r.standings[node] == backend.Master || r.standings[node] == backend.Secondary
}

// ReplicasOf lists a master's replicas as the map has them.
func (r *Router) ReplicasOf(master *backend.Node) []topology.Node {
	if i := slices.Index(r.shards, r.byMaster[master]); i >= 0 {
		return r.Cluster.Shards[i].Replicas
	}
	return nil
}

// HandedOver is when slot was last seen to change master, however it moved.
func (r *Router) HandedOver(slot int) time.Duration { return r.handedOver[slot] }

// Handovers counts those changes, of all slots.
func (r *Router) Handovers() uint64 { return r.handovers }
