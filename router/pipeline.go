package router

import (
	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/topology"
)

// What slotOf gives for a command with no single slot.
const (
	noSlot    = -1
	manySlots = -2
)

// Receiver gets the one reply to a command, never from within the call that
// sent it. The bytes are valid only during Answer.
type Receiver interface{ Answer(reply resp.Reply) }

// Pipeline is one client's commands on their way through the cluster. Those on
// one slot take effect in the order sent; replies come in any order.
type Pipeline struct {
	router  *Router
	profile *backend.Profile
	salt    int // spreads this client's lanes over the router's table
	calls   int // unanswered, flights included
	job     *Job
	closed  bool

	lanes, convoys, flyingWrites int
	laneMarks                    uint64 // a bit for each lane since there was none, to spare most look-ups
	firstConvoy, lastConvoy      *convoy

	drop     func()     // see OnPanic
	bulk     *bulkLinks // nil unless large requests are under way
	gathered int

	readFrom config.ReadFrom // empty: masters only
	writes   writeLog
	written  writtenSlots

	tracker *tracker // nil unless CLIENT TRACKING is on
	caching bool
}

// NewPipeline starts a client's pipeline, which must be closed.
func (r *Router) NewPipeline(identity backend.Identity) *Pipeline {
	r.pipelines++
	const oddStride = 10125
	p := &Pipeline{router: r, profile: r.pool.Acquire(identity), salt: r.pipelines * oddStride}
	p.SetReadFrom(r.settings.ReadFrom)
	return p
}

// Close says that no more commands will come. Those under way still finish.
func (p *Pipeline) Close() {
	p.closed = true
	p.releaseIfDone()
}

// deliver ends a call or a flight.
func (p *Pipeline) deliver(reply resp.Reply, to Receiver) {
	if p.calls--; p.calls == 0 {
		p.drained()
	}
	to.Answer(reply)
}

func (p *Pipeline) releaseIfDone() {
	if p.bulk != nil && p.calls == 0 && p.job == nil {
		p.releaseBulkLinks()
	}
	if p.closed && p.calls == 0 && p.job == nil && p.profile != nil {
		p.stopTracking()
		p.profile.Release()
		p.profile = nil
	}
}

// Identity is who the client is to the nodes.
func (p *Pipeline) Identity() backend.Identity { return p.profile.Identity }

// Forward sends a command that needs no more than redirects and retries, or one
// piece per slot. It reports false, having done nothing, for any other: that
// one needs a Job, and Job.Run.
func (p *Pipeline) Forward(spec *command.Spec, request *resp.Request, to Receiver) bool {
	if plain := spec.Shape == command.Keyed && !spec.Module && spec.Cross == command.CrossNever; !plain && !forwardable(spec, request.Args) {
		return false
	}
	r := p.router
	slot, keys := r.slotOf(spec, request.Args)
	switch {
	case slot >= 0 && spec.Shape == command.Keyed && p.fly(spec, request.Frame, slot, len(keys), to):
	case slot >= 0:
		p.submit(p.newCommand(spec, request, keys, to), slot, r.loop.Now()+r.settings.Timeout)
	case !spec.ReadOnly && p.hearsOwnWrites():
		return false
	case slot == manySlots && splittable(spec, request.Args) && r.settings.CrossSlot != config.CrossSlotStrict && p.maySplit(spec):
		r.countCrossSlot(command.CrossSplit)
		p.split(spec, request.Args, keys, to, nil)
	default:
		return false
	}
	return true
}

func forwardable(spec *command.Spec, args [][]byte) bool {
	switch spec.Shape {
	case command.Keyed:
		return (!spec.Module || !blocks(spec, args)) && (spec.Cross == command.CrossNever ||
			!hasPatterns(spec, args) && !namesSeveralDocuments(spec, args) && !spec.SetsPairs)
	case command.Blocking:
		return !blocks(spec, args)
	}
	return spec.Shape == command.Script
}

func blocks(spec *command.Spec, args [][]byte) bool {
	_, blocks := spec.Wait(args)
	return blocks
}

// slotOf returns a command's slot and the indexes of its keys, which are valid
// until the next call.
func (r *Router) slotOf(spec *command.Spec, args [][]byte) (slot int, keys []int) {
	const keptScratch = 1 << 12
	if keys = spec.Keys(args, r.keys[:0]); cap(keys) <= keptScratch {
		r.keys = keys
	}
	if len(keys) == 0 {
		return noSlot, keys
	}
	slot = topology.Slot(args[keys[0]])
	for _, key := range keys[1:] {
		if topology.Slot(args[key]) != slot {
			return manySlots, keys
		}
	}
	return slot, keys
}
