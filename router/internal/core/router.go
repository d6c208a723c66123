package core

import (
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/meter"
	"github.com/slotway/slotway/internal/reactor"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/internal/scriptcache"
	"github.com/slotway/slotway/topology"
)

// DenialMemory is how long a user is taken to lack a right after a node denied it.
const DenialMemory = time.Minute

// Shared is the state that the routers of one proxy have in common. The zero value is ready.
type Shared struct {
	Scripts scriptcache.Cache
	// ConfigChanges counts the CONFIG SETs made through this proxy.
	ConfigChanges  atomic.Uint64
	followedScript atomic.Pointer[ScriptRun]
}

// Handler carries out a command as a job. Its arity is right; its other arguments are unchecked.
type Handler func(*Job, *command.Spec, *resp.Request) (resp.Reply, error)

// Features is what the core needs of the packages that are built on it.
type Features struct {
	// Run carries out any command.
	Run Handler
	// MaySplit reports that no piece of a command can be denied while another is carried out.
	MaySplit func(*Pipeline, *command.Spec) bool
	// ReloadFunction returns nil if an FCALL that node failed for want of its
	// function may be sent again, else the FCALL's outcome.
	ReloadFunction func(j *Job, node *backend.Node, name string, provedMissing bool) error
}

// Router routes the commands of one loop's clients.
type Router struct {
	Loop     *reactor.Loop
	Pool     *backend.Pool
	Watcher  *topology.Watcher
	Log      hclog.Logger
	Settings *config.Config
	Shared   *Shared
	Features Features
	Meter    meter.Meter

	// Cluster is the map in use, or nil until the cluster has been reached.
	Cluster *topology.Map
	// Commands is the cluster's command table, or a built-in one until it is known.
	Commands *command.Table
	routes

	queues     [topology.Slots]*slotQueue // a hash table; see Pipeline.queue
	deadlines  deadlines
	slabs      slabs
	parsed     parsed
	freeCalls  *reactor.FreeList[*call]
	freeQueues *reactor.FreeList[*slotQueue]
	splitter   splitter
	reloads    reloadState
	keys       []int // scratch
	pipelines  int   // ever made
	jitter     *rand.Rand
}

// New makes a router, which knows no node until SetMap. The caller sets its Features.
func New(loop *reactor.Loop, pool *backend.Pool, watcher *topology.Watcher, shared *Shared, settings *config.Config) *Router {
	r := &Router{
		Loop:       loop,
		Pool:       pool,
		Watcher:    watcher,
		Log:        hclog.NewNullLogger(),
		Settings:   settings,
		Shared:     shared,
		Commands:   command.Builtin(),
		routes:     newRoutes(),
		freeCalls:  reactor.NewFreeList[*call](loop),
		freeQueues: reactor.NewFreeList[*slotQueue](loop),
		reloads:    newReloadState(),
		jitter:     rand.New(rand.NewPCG(uint64(loop.Now()), 0)), // so that a simulated clock repeats it
	}
	r.splitter.free = reactor.NewFreeList[*split](loop)
	r.slabs.free, r.slabs.timer = reactor.NewFreeList[*slab](loop), loop.NewTimer(r.moveLateToSlowPath)
	r.deadlines.timer = loop.NewTimer(r.expireCalls)
	return r
}

func (r *Router) newDeadline() time.Duration { return r.Loop.Now() + r.Settings.Timeout }
