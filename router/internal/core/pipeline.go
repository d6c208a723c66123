package core

import (
	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/intrusive"
	"github.com/slotway/slotway/internal/meter"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/outcome"
	"github.com/slotway/slotway/topology"
)

// What SlotOf gives for a command with no single slot.
const (
	NoSlot    = -1
	ManySlots = -2
)

// Receiver gets the one reply to a command, never from within the call that
// sent it. The bytes are valid only during Answer.
type Receiver interface{ Answer(reply resp.Reply) }

// failureReceiver is a Receiver within the router, which hears of a failure as what it is.
type failureReceiver interface{ fail(err error) }

func deliverFailure(to Receiver, err error) {
	if inner, ok := to.(failureReceiver); ok {
		inner.fail(err)
	} else {
		to.Answer(outcome.ReplyOf(nil, err))
	}
}

// Pipeline is one client's commands on their way through the cluster. Those on
// one slot take effect in the order sent; replies come in any order.
type Pipeline struct {
	Router *Router
	// Profile is nil once the pipeline is closed and has nothing under way.
	Profile *backend.Profile
	// Tracker is nil unless CLIENT TRACKING is on.
	Tracker Tracker
	// Caching says that the reads of the commands that follow are tracked.
	Caching bool

	salt       int // spreads this client's queues over the router's table
	unanswered int // calls and fast requests
	job        *Job
	closed     bool

	queues, fastWrites int
	queueMarks         uint64 // a bit for each queue since there was none, to spare most look-ups
	slabs              intrusive.List[*slab]

	drop     func()    // see OnPanic
	own      *ownLinks // nil unless large requests are under way
	unmerged int       // bytes

	readFrom config.ReadFrom // empty: masters only
	writes   writeLog
	written  writtenSlots
}

// NewPipeline starts a client's pipeline, which must be closed.
func (r *Router) NewPipeline(identity backend.Identity) *Pipeline {
	r.pipelines++
	const oddStride = 10125
	p := &Pipeline{Router: r, Profile: r.Pool.Acquire(identity), salt: r.pipelines * oddStride}
	p.SetReadFrom(r.Settings.ReadFrom)
	return p
}

// Close says that no more commands will come. Those under way still finish.
func (p *Pipeline) Close() {
	p.closed = true
	p.releaseIfDone()
}

// Identity is who the client is to the nodes.
func (p *Pipeline) Identity() backend.Identity { return p.Profile.Identity }

// SetIdentity changes that. Only the pipeline's job may call it.
func (p *Pipeline) SetIdentity(identity backend.Identity) {
	previous := p.Profile
	p.Profile = p.Router.Pool.Acquire(identity)
	previous.Release()
	if p.Tracker != nil {
		p.Tracker.IdentityChanged(previous.Identity)
	}
}

// Idle reports that every request has been answered.
func (p *Pipeline) Idle() bool { return p.unanswered == 0 }

// WakeJob has the client's job, if any, look at what it waits for.
func (p *Pipeline) WakeJob() {
	if p.job != nil {
		p.job.Task.Wake()
	}
}

// countAnswer is called just before a receiver gets its outcome.
func (p *Pipeline) countAnswer() {
	if p.unanswered--; p.unanswered == 0 {
		p.WakeJob()
		p.releaseIfDone()
	}
}

func (p *Pipeline) releaseIfDone() {
	if p.own != nil && p.unanswered == 0 && p.job == nil {
		p.releaseOwnLinks()
	}
	if p.closed && p.unanswered == 0 && p.job == nil && p.Profile != nil {
		if p.Tracker != nil {
			p.Tracker.Stop()
		}
		p.Profile.Release()
		p.Profile = nil
	}
}

// Forward sends a command that needs no more than redirects and retries, or one
// piece per slot. It reports false, having done nothing, for any other: that one needs a Job.
func (p *Pipeline) Forward(spec *command.Spec, request *resp.Request, to Receiver) bool {
	if plain := spec.Shape == command.Keyed && !spec.Module && spec.Cross == command.CrossNever; !plain && !forwardable(spec, request.Args) {
		return false
	}
	r := p.Router
	slot, keys := r.locate(spec, request.Args)
	switch {
	case slot >= 0 && spec.Shape == command.Keyed && p.sendFast(spec, request.Frame, slot, len(keys), to):
	case slot >= 0:
		p.submit(p.newCommand(spec, request, keys, to), slot, r.newDeadline())
	case !spec.ReadOnly && p.Tracker != nil && p.Tracker.HearsOwnWrites():
		return false
	case slot == ManySlots && spec.Splittable(request.Args) && r.Settings.CrossSlot != config.CrossSlotStrict && r.Features.MaySplit(p, spec):
		r.Meter.CrossSlots[meter.Split]++
		p.split(spec, request.Args, keys, to, nil)
	default:
		return false
	}
	return true
}

// ForwardTransaction is Forward for MULTI, requests on one slot, and EXEC.
func (p *Pipeline) ForwardTransaction(slot int, requests []*resp.Request, to Receiver) {
	p.submit(p.newTransaction(requests, to), slot, p.Router.newDeadline())
}

func forwardable(spec *command.Spec, args [][]byte) bool {
	switch spec.Shape {
	case command.Keyed:
		return (!spec.Module || !spec.Blocks(args)) &&
			(spec.Cross == command.CrossNever || !spec.HasPatterns(args) && !spec.HidesKeys(args) && !spec.SetsPairs)
	case command.Blocking:
		return !spec.Blocks(args)
	}
	return spec.Shape == command.Script
}

// SlotOf returns a command's slot, NoSlot or ManySlots.
func (r *Router) SlotOf(spec *command.Spec, args [][]byte) int {
	slot, _ := r.locate(spec, args)
	return slot
}

// locate is SlotOf with the indexes of the keys, which are valid until the next call.
func (r *Router) locate(spec *command.Spec, args [][]byte) (slot int, keys []int) {
	const keptScratch = 1 << 12
	if keys = spec.Keys(args, r.keys[:0]); cap(keys) <= keptScratch {
		r.keys = keys
	}
	if len(keys) == 0 {
		return NoSlot, keys
	}
	slot = topology.Slot(args[keys[0]])
	for _, key := range keys[1:] {
		if topology.Slot(args[key]) != slot {
			return ManySlots, keys
		}
	}
	return slot, keys
}

// Tracker has the nodes track keys for one client, over connections of its own.
type Tracker interface {
	// Link returns the one to node, for a request on slot.
	Link(node *backend.Node, slot int) (*backend.Link, error)
	// CarriesWrites reports NOLOOP, for which a node must see the client's writes
	// come from the connection that it tracks.
	CarriesWrites() bool
	// HearsOwnWrites reports that the nodes broadcast the client's writes to it.
	HearsOwnWrites() bool
	// Disown invalidates at once what requests read, since no node will track it.
	Disown(requests []*resp.Request)
	IdentityChanged(previous backend.Identity)
	Stop()
}

// tracks reports whether a call goes over the tracker's connections.
func (p *Pipeline) tracks(c *call) bool {
	return p.Tracker != nil && c.publication == nil && !c.selects && (c.cached || c.writes && p.Tracker.CarriesWrites())
}

// NoteUntracked is for requests that a job sends where no node tracks their reads.
func (p *Pipeline) NoteUntracked(requests ...*resp.Request) {
	if p.Tracker != nil && p.Caching {
		p.Tracker.Disown(requests)
	}
}
