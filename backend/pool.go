// Package backend is the node side of the proxy: shared pipelined links,
// leased private ones, their handshake and their health. A Pool and all that it
// hands out belong to one event loop.
//
// The package serves the proxy's own layers. A Pool can only be made from
// slotway's internal types; programs embed slotway through package proxy.
package backend

import (
	"context"
	"net"
	"sync/atomic"
	"time"
	"weak"

	"github.com/hashicorp/go-hclog"

	"github.com/slotway/slotway/internal/reactor"
	"github.com/slotway/slotway/internal/resp"
)

const (
	sweepInterval = time.Second
	// How long a profile without users, or a spare lease, keeps its connections.
	unusedLifetime = 5 * time.Second
)

// Options is what a Pool needs from its surroundings.
type Options struct {
	// Dial runs off the loop.
	Dial           func(ctx context.Context, addr string) (net.Conn, error)
	ConnectTimeout time.Duration
	// FreeLeases counts the private connections that all pools may still open.
	FreeLeases *atomic.Int64
	// Busy is a node's BUSY reply while a script that any pool sent keeps it busy.
	Busy *atomic.Pointer[resp.Reply]
	// OnTrouble is called, often, while a link fails or gets no answers.
	OnTrouble func()
	// Login, if set, gives the proxy's own login, with which links find out whom they have reached.
	Login func() (user, password string)
	// OnLoginRefused, if set, hears on the loop that a node refused a link its login.
	OnLoginRefused func(Identity)
	Log            hclog.Logger
}

// Pool is one loop's connections to the nodes. They open on first use.
type Pool struct {
	loop     *reactor.Loop
	ctx      context.Context
	options  Options
	profiles map[Identity]*Profile
	links    map[*Link]struct{}
	watchdog *reactor.Timer
	nodeTable
	proofs
}

// NewPool makes a pool on loop. Dials in progress end with ctx.
func NewPool(ctx context.Context, loop *reactor.Loop, options Options) *Pool {
	p := &Pool{
		loop:     loop,
		ctx:      ctx,
		options:  options,
		profiles: map[Identity]*Profile{},
		links:    map[*Link]struct{}{},
	}
	p.nodes, p.forgotten = map[string]*Node{}, map[string]weak.Pointer[Node]{}
	p.deniedUntil = map[*resp.Request]time.Duration{}
	p.watchdog = loop.NewTimer(p.checkProgress)
	loop.Every(sweepInterval, p.sweep)
	return p
}

// Standing is what the cluster's map says of a node.
type Standing uint8

// The standings. A node that only a redirect has named is Unlisted.
const (
	Unlisted Standing = iota
	Master
	Secondary // a replica, or a master without slots
	Failed
)

// Healthy reports that neither the cluster nor a recent link has found fault with node.
func (p *Pool) Healthy(node *Node) bool {
	return node.standing != Failed && p.loop.Now() >= node.troubledUntil
}

// Update takes the standings of a new map; nodes left out become Unlisted.
// Requests that wait for a node whose standing changed come back, to be routed anew.
// So do those that wait for a failed node, which stays Failed when it is replaced.
func (p *Pool) Update(standings map[*Node]Standing) {
	for node := range standings {
		p.register(node)
	}
	changed, wasFailed := map[*Node]bool{}, map[*Node]bool{}
	for _, node := range p.nodes {
		wasFailed[node] = node.standing == Failed
		if standing := standings[node]; standing != node.standing {
			node.demoted = node.standing == Master
			changed[node] = node.demoted || standing == Failed
			node.standing, node.standingSince = standing, p.loop.Now()
		}
	}
	for link := range p.links {
		switch {
		case wasFailed[link.node]:
			link.recallUnwritten(errNodeFailed)
		case !changed[link.node]:
		case link.node.standing == Failed:
			link.fail(errNodeFailed)
		default:
			link.recallUnwritten(errNodeReplaced)
			link.recallFromDemoted()
		}
	}
}

// sweep drops the connections, profiles and nodes that nobody needs any more.
func (p *Pool) sweep() {
	now := p.loop.Now()
	for link := range p.links {
		gone := link.node.standing == Unlisted && now-link.node.standingSince >= sweepInterval
		unused := link.profile.users == 0 && now-link.profile.unusedSince >= unusedLifetime
		if link.kind == spareLink {
			unused = now-link.spareSince >= unusedLifetime
		}
		if link.kind != leasedLink && link.idle() && (gone || unused || link.retired) {
			link.Close()
		}
	}
	for identity, profile := range p.profiles {
		if profile.users == 0 && profile.openLinks == 0 {
			delete(p.profiles, identity)
		}
	}
	p.pruneNodes()
}
