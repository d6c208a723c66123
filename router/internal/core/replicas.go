package core

import (
	"errors"
	"time"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/reactor"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/outcome"
)

const (
	healthLifetime = 20 * time.Millisecond
	writeBuckets   = 64
)

var errNoReplica = errors.New("no replica of the key's shard can be read (read_from is replica)")

// reader is a node that may answer reads, with its last known health.
type reader struct {
	node     *backend.Node
	id, zone string
	serving  bool
	orphaned bool
	latency  time.Duration
	caughtUp time.Duration // has every write acknowledged before this time
}

// readers is the choice that a shard offers a read.
type readers struct {
	primary   reader
	replicas  []reader
	turn      int
	reviewDue time.Duration
}

// writeLog remembers when a client last wrote, so that it never reads from a
// replica that lacks one of its own writes.
type writeLog struct {
	ever  bool
	times *[writeBuckets]time.Duration // by slot; kept only while replicas are read
}

// SetReadFrom chooses the nodes that answer this client's reads.
func (p *Pipeline) SetReadFrom(mode config.ReadFrom) {
	if p.readFrom = mode; mode == config.ReadMaster {
		p.readFrom = ""
	}
	p.writes.times = nil
	if p.writes.ever {
		p.DateWrite(NoSlot)
	}
}

// NoteWrite records a write to slot; NoSlot stands for any or all.
func (p *Pipeline) NoteWrite(slot int) {
	p.written.note(p.Router.Cluster, slot)
	p.DateWrite(slot)
}

// noteWriteOn is NoteWrite for a write that node took, perhaps before it owned the slot.
func (p *Pipeline) noteWriteOn(slot int, node *backend.Node) {
	if p.NoteWrite(slot); slot >= 0 {
		if owner := p.Router.owners[slot]; owner == nil || owner.master != node {
			p.written.noteAsked(node)
		}
	}
}

// DateWrite keeps the client's reads of slot, or of all for NoSlot, from replicas that are behind as of now.
func (p *Pipeline) DateWrite(slot int) {
	log := &p.writes
	if log.ever = true; p.readFrom == "" {
		return
	}
	if log.times == nil {
		log.times = new([writeBuckets]time.Duration)
	}
	// The loop's own clock may date from before the write ran.
	now := reactor.Clock(time.Now())
	if slot >= 0 {
		log.times[slot%writeBuckets] = now
		return
	}
	for i := range log.times {
		log.times[i] = now
	}
}

// replicaMayAnswer is true for several keys only with MGET, whose reply shows for
// each whether it was there.
func replicaMayAnswer(spec *command.Spec, keys int) bool {
	return spec.Replica && (keys == 1 || spec.Merge == command.MergeValues)
}

// chooseReader picks the node for a read of slot.
func (p *Pipeline) chooseReader(slot int) (node *backend.Node, isReplica bool, err error) {
	r := p.Router
	master, err := r.Master(slot)
	if err != nil && !errors.Is(err, outcome.ErrNoAddress) {
		return nil, false, err
	}
	s := &r.owners[slot].readers
	r.reviewHealth(s)
	var lastWrite time.Duration
	if p.writes.times != nil && p.writes.times[slot%writeBuckets] > 0 {
		// A slot's new master has its writes only as of the handover.
		lastWrite = max(p.writes.times[slot%writeBuckets], r.handedOver[slot])
	}
	masterWell := master != nil && r.Pool.Healthy(master)

	var chosen *reader
	candidates, serving := len(s.replicas), false
	if p.readFrom == config.ReadAny || p.readFrom == config.ReadNearest {
		candidates++
	}
	s.turn++
	for i := range candidates {
		candidate := &s.primary
		if place := (s.turn + i) % candidates; place < len(s.replicas) {
			candidate = &s.replicas[place]
			// A replica that has lost its master is as current as any node while that is down.
			fit := candidate.serving || candidate.orphaned && (!masterWell || !s.primary.serving)
			if !fit || !r.Pool.Healthy(candidate.node) {
				continue
			}
			if serving = true; lastWrite > 0 && candidate.caughtUp <= lastWrite || !p.Profile.MayReadFrom(candidate.node) {
				continue
			}
		} else if !masterWell {
			continue
		}
		if chosen == nil || p.readFrom == config.ReadNearest && candidate.nearerThan(chosen, r.Settings.Zone) {
			chosen = candidate
		}
	}
	switch {
	case chosen != nil && chosen != &s.primary:
		return chosen.node, true, nil
	case p.readFrom == config.ReadReplica && !serving && s.primary.node != nil:
		return nil, false, errNoReplica
	}
	return master, false, err
}

func (a *reader) nearerThan(b *reader, zone string) bool {
	if zone != "" && (a.zone == zone) != (b.zone == zone) {
		return a.zone == zone
	}
	return a.latency > 0 && (b.latency == 0 || a.latency < b.latency)
}

func (r *Router) reviewHealth(s *readers) {
	if r.Loop.Now() < s.reviewDue || len(s.replicas) == 0 {
		return
	}
	s.reviewDue = r.Loop.Now() + healthLifetime
	review := func(candidate *reader) {
		health := r.Watcher.Health(candidate.id)
		candidate.serving, candidate.orphaned = health.Serving, health.Orphaned
		candidate.latency, candidate.caughtUp = health.Latency, 0
		if !health.CaughtUp.IsZero() {
			candidate.caughtUp = reactor.Clock(health.CaughtUp)
		}
	}
	review(&s.primary)
	for i := range s.replicas {
		review(&s.replicas[i])
	}
}

// provesPresence reports whether a replica's reply could only come from a key
// that is there: for one key, some value in it must; for MGET's keys, all. A
// replica treats a migrated key as missing, so the master decides the rest.
func provesPresence(reply resp.Reply, manyKeys bool) bool {
	switch reply.Kind() {
	case '$', '=', ',':
		return !reply.IsNull() && (manyKeys || len(reply.Text()) > 0)
	case '+':
		return string(reply.Text()) != "none"
	case ':':
		n, _ := reply.Int()
		return n > 0
	}
	for value, rest := resp.Cut(reply.Children()); len(value) > 0; value, rest = resp.Cut(rest) {
		if provesPresence(value, manyKeys) != manyKeys {
			return !manyKeys
		}
	}
	return manyKeys && reply.IsAggregate()
}
