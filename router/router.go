// Package router decides which node answers a command and hides the cluster's
// redirects from the client. A Router and all that it hands out belong to one
// event loop.
//
// The package serves the proxy's own layers. A Router can only be made from
// slotway's internal types; programs embed slotway through package proxy.
//
// It is a front: the work is done by the packages under internal, which it wires
// together, and to which its table in handlers.go leads each command.
package router

import (
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/meter"
	"github.com/slotway/slotway/internal/reactor"
	"github.com/slotway/slotway/router/internal/blocking"
	"github.com/slotway/slotway/router/internal/core"
	"github.com/slotway/slotway/router/internal/crossslot"
	"github.com/slotway/slotway/router/internal/keylock"
	"github.com/slotway/slotway/router/internal/pubsub"
	"github.com/slotway/slotway/router/internal/rights"
	"github.com/slotway/slotway/router/internal/scripts"
	"github.com/slotway/slotway/router/internal/tracking"
	"github.com/slotway/slotway/router/internal/transaction"
	"github.com/slotway/slotway/topology"
)

// Shared is the state that the routers of one proxy have in common.
type Shared struct {
	Watcher *topology.Watcher
	// Log may be nil.
	Log hclog.Logger

	core       core.Shared
	rights     rights.Shared
	audience   pubsub.Audience
	lines      blocking.Lines
	functions  scripts.Functions
	committing keylock.Table
}

// Router routes the commands of one loop's clients.
type Router struct {
	core     *core.Router
	shared   *Shared
	handlers map[string]handler

	rights       *rights.Cache
	logins       *rights.Logins
	crossSlot    crossslot.Runner
	transactions transaction.Runner
	waits        *blocking.Waits
	hubs         *pubsub.Hubs
	trackers     *tracking.Trackers
}

// New makes a router, which knows no node until SetMap.
func New(loop *reactor.Loop, pool *backend.Pool, shared *Shared, settings *config.Config) *Router {
	c, permissions := core.New(loop, pool, shared.Watcher, &shared.core, settings), rights.NewCache(loop, &shared.rights)
	r := &Router{
		core:         c,
		shared:       shared,
		rights:       permissions,
		logins:       rights.NewLogins(c, permissions),
		crossSlot:    crossslot.Runner{Rights: permissions},
		transactions: transaction.Runner{Rights: permissions, Functions: &shared.functions, Committing: &shared.committing},
		waits:        blocking.New(c, permissions, &shared.lines),
		hubs:         pubsub.NewHubs(c, &shared.audience),
		trackers:     tracking.New(c),
	}
	r.handlers = r.newHandlers()
	c.Features = core.Features{Run: r.run, MaySplit: permissions.MaySplit, ReloadFunction: shared.functions.Reload}
	if shared.Log != nil {
		c.Log = shared.Log
	}
	return r
}

// Commands is the cluster's command table, or a built-in one until it is known.
func (r *Router) Commands() *command.Table { return r.core.Commands }

// Cluster is the map in use, or nil if the cluster has not been reached yet.
func (r *Router) Cluster() *topology.Map { return r.core.Cluster }

// SetMap routes by cluster from now on. Requests in flight are not affected, and later ones do not overtake them.
func (r *Router) SetMap(cluster *topology.Map) { r.core.SetMap(cluster) }

// Meter is the loop's counters.
func (r *Router) Meter() *meter.Meter { return &r.core.Meter }

// Pool is the loop's connections to the nodes.
func (r *Router) Pool() *backend.Pool { return r.core.Pool }

// IsSlow reports whether a command that took this long goes in the slow log.
func (r *Router) IsSlow(took time.Duration) bool { return r.core.IsSlow(took) }

// SuspectsHog reports that a script may have made a node BUSY too lately for the proxy to know.
func (r *Router) SuspectsHog() bool {
	run, _ := r.core.LongScript()
	return run != nil
}

// RightsChanged has every router of the proxy ask the nodes afresh.
func (r *Router) RightsChanged() { r.shared.rights.Changed() }

// ReviewLogin tries a login again after a node has refused it to a link, and
// calls revoked if it is no longer good.
func (r *Router) ReviewLogin(identity backend.Identity, revoked func()) {
	r.logins.Review(identity, revoked)
}
