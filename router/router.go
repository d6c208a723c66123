// Package router decides which node answers a command and hides the cluster's
// redirects from the client. A Router and all that it hands out belong to one
// event loop.
//
// The package serves the proxy's own layers. A Router can only be made from
// slotway's internal types; programs embed slotway through package proxy.
package router

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/meter"
	"github.com/slotway/slotway/internal/reactor"
	"github.com/slotway/slotway/internal/release"
	"github.com/slotway/slotway/internal/scriptcache"
	"github.com/slotway/slotway/topology"
)

// How long a MOVED outranks maps that disagree with it. The node that gives
// the map may hear of a move later than the two that made it.
const movedTrust = 2 * time.Second

// Shared is the state that the routers of one proxy have in common.
type Shared struct {
	Watcher *topology.Watcher
	// Log may be nil.
	Log hclog.Logger

	audience audience

	scripts        scriptcache.Cache
	followedScript atomic.Pointer[scriptRun]
	// functionsBusy is set while libraries are being changed or copied.
	functionsBusy atomic.Bool

	committing keyClaims

	lines waitLines

	// aclEdition counts the changes made to users through this proxy.
	aclEdition atomic.Uint64
	// configEdition counts the changes made to settings through this proxy.
	configEdition atomic.Uint64
}

// Router routes the commands of one loop's clients.
type Router struct {
	loop     *reactor.Loop
	pool     *backend.Pool
	shared   *Shared
	settings *config.Config
	meter    meter.Meter

	cluster     *topology.Map // nil until the first discovery
	commands    *command.Table
	owners      [topology.Slots]*shard
	rangeOwners [topology.Slots / slotsPerRange]*shard // where one shard has a whole range; small enough to stay cached
	shards      []*shard                               // in the map's order
	byMaster    map[*backend.Node]*shard
	moves       map[int]move
	handovers   uint64                        // of all slots, so far
	handedOver  [topology.Slots]time.Duration // when each slot was last seen to change master

	lanes     [topology.Slots]*lane // a hash table; see Pipeline.lane
	deadlines deadlines
	convoys   convoys
	parsed    parsed
	freeCalls *reactor.FreeList[*call]
	freeLanes *reactor.FreeList[*lane]
	splitter  splitter
	supply    supplyState
	keys      []int // scratch
	pipelines int   // ever made
	trackers  map[*tracker]struct{}

	hubs     map[hubKey]*hub
	lookouts map[lookoutName]*lookout

	departures map[*backend.Node]*departures

	access      access
	defaultUser DefaultUser
	greeting    greeting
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

// New makes a router, which knows no node until SetMap.
func New(loop *reactor.Loop, pool *backend.Pool, shared *Shared, settings *config.Config) *Router {
	r := &Router{
		loop:      loop,
		pool:      pool,
		shared:    shared,
		settings:  settings,
		commands:  command.Builtin(),
		byMaster:  map[*backend.Node]*shard{},
		trackers:  map[*tracker]struct{}{},
		moves:     map[int]move{},
		hubs:      map[hubKey]*hub{},
		freeCalls: reactor.NewFreeList[*call](loop),
		freeLanes: reactor.NewFreeList[*lane](loop),
	}
	r.departures = map[*backend.Node]*departures{}
	r.splitter.free = reactor.NewFreeList[*split](loop)
	r.convoys.free, r.convoys.timer = reactor.NewFreeList[*convoy](loop), loop.NewTimer(r.groundLateFlights)
	r.deadlines.timer = loop.NewTimer(r.expireCalls)
	return r
}

// Commands is the cluster's command table, or a built-in one until it is known.
func (r *Router) Commands() *command.Table { return r.commands }

// Cluster is the map in use, or nil if the cluster has not been reached yet.
func (r *Router) Cluster() *topology.Map { return r.cluster }

// SetMap routes by cluster from now on. Requests in flight are not affected:
// their lanes keep later ones from overtaking them.
func (r *Router) SetMap(cluster *topology.Map) {
	defer r.reviewTrackers()
	defer r.summariseOwners()
	if cluster == r.cluster {
		r.reviewMoves()
		return
	}
	r.cluster, r.commands = cluster, cluster.Server.Commands
	standings, members := map[*backend.Node]backend.Standing{}, map[string]bool{}
	list := func(listed topology.Node, standing backend.Standing) *backend.Node {
		members[listed.ID] = true
		if listed.Addr == "" {
			return nil
		}
		if listed.Failed {
			standing = backend.Failed
		}
		node := r.pool.Node(listed.Addr)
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
			s.promotedAt = r.loop.Now()
		}
		r.shards[i], r.byMaster[s.master] = s, s
	}
	for slot := range r.owners {
		if _, moved := r.moves[slot]; !moved {
			r.setOwner(slot, r.mappedOwner(slot))
		}
	}
	r.reviewMoves()
	r.pool.SetMembers(members)
	r.pool.Update(standings)
	r.rerouteWaiters()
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
	if i := r.cluster.ShardOf(slot); i >= 0 {
		return r.shards[i]
	}
	return nil
}

// reviewMoves lets the map decide again wherever a MOVED is old or leads nowhere.
func (r *Router) reviewMoves() {
	for slot, m := range r.moves {
		mapped := r.mappedOwner(slot)
		deposed := m.listed && r.byMaster[m.to.master] == nil
		if r.loop.Now() >= m.expires || deposed || !r.pool.Healthy(m.to.master) || mapped != nil && mapped.master == m.to.master {
			r.setOwner(slot, mapped)
			delete(r.moves, slot)
		}
	}
}

// noteMoved sends slot to master at once, and asks for a new map.
func (r *Router) noteMoved(slot int, master *backend.Node) {
	to := r.byMaster[master]
	if to == nil {
		to = &shard{master: master, promotedAt: r.loop.Now()}
		r.byMaster[master] = to
	}
	r.setOwner(slot, to)
	r.moves[slot] = move{to: to, listed: to.primary.node != nil, expires: r.loop.Now() + movedTrust}
	r.slotMoved(slot, master)
	r.refresh()
}

// newlyPromoted reports a master whose replicas may not have found it yet.
func (r *Router) newlyPromoted(node *backend.Node) bool {
	s := r.byMaster[node]
	return s != nil && s.promotedAt != 0 && r.loop.Now()-s.promotedAt < r.settings.Timeout*3/4
}

func (r *Router) refresh() { r.shared.Watcher.Refresh() }

// master returns the node that owns slot, or why there is none.
func (r *Router) master(slot int) (*backend.Node, error) {
	owner := r.rangeOwners[slot/slotsPerRange]
	if owner == nil {
		owner = r.owners[slot]
	}
	switch {
	case r.cluster == nil:
		return nil, errNoMap
	case owner == nil:
		return nil, errSlotUnserved
	case owner.master == nil:
		return nil, errNoAddress
	}
	return owner.master, nil
}

// anyMaster returns the first master that seems well, or else any with an address.
func (r *Router) anyMaster() (*backend.Node, error) {
	var fallback *backend.Node
	for i, s := range r.shards {
		if s.master == nil {
			continue
		}
		if r.pool.Healthy(s.master) {
			return s.master, nil
		}
		if fallback == nil || i == int(r.loop.Now()/maxBackoff)%len(r.shards) {
			fallback = s.master
		}
	}
	if fallback == nil {
		return nil, errNoMap
	}
	return fallback, nil
}

// releaseAt is the version of slot's master, as far as it is known.
func (r *Router) releaseAt(slot int) release.Release {
	if slot >= 0 {
		if master, err := r.master(slot); err == nil {
			return master.Release()
		}
	}
	return release.Release{}
}
