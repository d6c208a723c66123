package router

import (
	"bytes"
	"errors"
	"math/bits"
	"slices"
	"strconv"
	"time"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/topology"
)

const (
	slotsPerRange = 64
	// Replicas get this long to reach their master's offset when WAIT itself does not wait.
	ackGrace = 250 * time.Millisecond
)

// writtenSlots remembers where a client has written, in a few words. A slot
// counts if both its range and its shard are marked, so none is missed, and
// while slots stay put no other shard is included.
type writtenSlots struct {
	cluster *topology.Map // at the first write
	shards  uint64        // by index in cluster, modulo 64
	ranges  [topology.Slots / slotsPerRange / 64]uint64
	asked   []*backend.Node // took writes for slots that they did not own yet
}

func (w *writtenSlots) note(cluster *topology.Map, slot int) {
	if w.cluster == nil {
		w.cluster = cluster
	}
	if slot < 0 {
		w.shards = ^uint64(0)
		for i := range w.ranges {
			w.ranges[i] = ^uint64(0)
		}
		return
	}
	if bits.OnesCount64(w.shards) < len(w.cluster.Shards) {
		w.shards |= w.shardBit(slot)
	} else {
		w.shards = ^uint64(0) // all are marked, so spare the look-up
	}
	w.ranges[slot/slotsPerRange/64] |= 1 << (slot / slotsPerRange % 64)
}

func (w *writtenSlots) shardBit(slot int) uint64 { return 1 << (uint(w.cluster.ShardOf(slot)) % 64) }

func (w *writtenSlots) has(slot int) bool {
	return w.ranges[slot/slotsPerRange/64]&(1<<(slot/slotsPerRange%64)) != 0 && w.shards&w.shardBit(slot) != 0
}

func (w *writtenSlots) noteAsked(node *backend.Node) {
	if !slices.Contains(w.asked, node) {
		w.asked = append(w.asked, node)
	}
}

// writtenMasters lists the masters that hold the client's writes, or all if it
// made none. crashed says that one which took some has failed and been replaced.
func (p *Pipeline) writtenMasters() (masters []*backend.Node, crashed bool, err error) {
	r, written := p.router, &p.written
	var previous *shard
	for slot, owner := range r.owners {
		if owner == previous || written.cluster != nil && !written.has(slot) {
			continue
		}
		previous = owner
		master, err := r.master(slot)
		if err != nil && written.cluster != nil {
			return nil, false, err
		}
		if err == nil && !slices.Contains(masters, master) {
			masters = append(masters, master)
		}
		crashed = crashed || written.cluster != nil && r.crashedSince(written.cluster, slot)
	}
	for _, node := range written.asked {
		importing := slices.ContainsFunc(r.cluster.Spare, func(spare topology.Node) bool { return spare.Addr == node.Addr && !spare.Failed })
		if (importing || r.byMaster[node] != nil) && !slices.Contains(masters, node) {
			masters = append(masters, node)
		}
	}
	if len(masters) == 0 {
		return nil, false, errSlotUnserved
	}
	return masters, crashed, nil
}

func (r *Router) crashedSince(cluster *topology.Map, slot int) bool {
	shard := cluster.ShardOf(slot)
	if shard < 0 {
		return false
	}
	master := r.pool.Node(cluster.Shards[shard].Master.Addr)
	return r.byMaster[master] == nil && !r.pool.Healthy(master)
}

// AwaitAcks runs WAIT or WAITAOF on each master that the client has written to,
// and answers with the least counts.
func (j *Job) AwaitAcks(request *resp.Request) resp.Reply {
	if failed := j.AwaitCluster(); failed != nil {
		return failed
	}
	defer j.endWait()
	spec := j.router.commands.Lookup(request.Args)
	limit := j.timeLimitOf(spec, request.Args)
	write, memoryFull := func(*backend.Node) *resp.Request { return emptyWrite }, false
	for attempts := 0; ; attempts++ {
		reply, cause := j.gatherAcks(spec, request, limit, write)
		if refusal, refused := errors.AsType[*offsetRefusal](cause); refused {
			if reply, cause = nil, nil; spec.Name == "wait" {
				reply, cause = j.countByOffsets(request, limit)
			}
			switch {
			case reply != nil || cause != nil:
			case refusal.reply.HasCode("OOM") && !memoryFull:
				write, memoryFull = j.router.writeDespiteFullMemory, true
				continue
			default:
				return resp.Errorf("%v (slotway makes an empty write to find the offset to wait for)", refusal)
			}
		}
		if cause == nil {
			if j.waiting.unblock != nil && !reply.IsError() {
				return j.interruption(reply)
			}
			return reply
		}
		if rejection := lastingRejection(cause); rejection != nil {
			return rejection
		}
		j.router.refresh()
		if errors.Is(cause, backend.ErrNoLease) || j.waiting.blocked && j.interrupted() || !j.pause(attempts) {
			return unavailable(cause)
		}
	}
}

// gatherAcks is one attempt. Each link first takes on its node's offset, which
// covers the client's writes: by any command, or where that will not do by write.
func (j *Job) gatherAcks(spec *command.Spec, request *resp.Request, limit timeLimit, write func(*backend.Node) *resp.Request) (resp.Reply, error) {
	p, r := j.pipeline, j.router
	masters, crashed, err := p.writtenMasters()
	if err != nil {
		return nil, err
	}
	// This one counts without waiting.
	count := resp.Command(append([]string{spec.Name}, slices.Repeat([]string{"0"}, len(request.Args)-1)...)...)
	steps := []*resp.Request{count, limit.within(request, limit.end-r.loop.Now())}

	began := r.loop.Now()
	var holds []*hold
	defer func() {
		for _, h := range holds {
			h.end()
		}
	}()
	for _, master := range masters {
		link, err := j.leaseForHold(master, j.deadline)
		if err != nil {
			return nil, err
		}
		holds = append(holds, j.holdFor(link, func(server backend.Server) []*resp.Request {
			if p.written.cluster != nil && server.Release.WaitsForOwnWrites() {
				return slices.Concat([]*resp.Request{write(master)}, steps)
			}
			return steps
		}))
	}
	if err := j.awaitHolds(holds, limit, j.noWait || crashed); err != nil {
		return nil, err
	}

	counts := make([]resp.Reply, len(holds))
	for i, h := range holds {
		if counts[i], err = j.acksOf(h); err != nil || counts[i].IsError() {
			return counts[i], err
		}
	}
	if spec.Name == "wait" {
		j.recount(holds, counts, request, min(limit.end, began+ackGrace)-r.loop.Now())
	}
	var least resp.Reply
	for _, count := range counts {
		least = leastAcks(least, count)
	}
	if crashed {
		return p.writesLost(least), nil
	}
	return least, nil
}

// recount follows a WAIT that did not wait: one for no replica, in a transaction,
// or unblocked. Its link's offset is newer than the client's writes, so replicas
// that have long had those would not count yet.
func (j *Job) recount(holds []*hold, counts []resp.Reply, request *resp.Request, grace time.Duration) {
	var asked []int
	for i, h := range holds {
		count, _ := counts[i].Int()
		if expected := j.router.expectedAcks(h.link.Node(), request); count < expected && grace >= time.Millisecond && h.command.done() {
			h.command = j.exchange(h.link, resp.Command("WAIT", strconv.FormatInt(expected, 10), strconv.FormatInt(grace.Milliseconds(), 10)))
			asked = append(asked, i)
		}
	}
	for _, i := range asked {
		if again := holds[i].command; again.wait(j.deadline) {
			before, _ := counts[i].Int()
			after, _ := again.last().Int()
			counts[i] = resp.Int(max(before, after))
		}
	}
}

// expectedAcks is how many of master's replicas a WAIT can hope for, and is content with.
func (r *Router) expectedAcks(master *backend.Node, wait *resp.Request) (expected int64) {
	if i := slices.Index(r.shards, r.byMaster[master]); i >= 0 {
		for _, replica := range r.cluster.Shards[i].Replicas {
			if !replica.Failed {
				expected++
			}
		}
	}
	if wanted, _ := resp.ParseInt(wait.Args[1]); wanted > 0 {
		return min(expected, wanted)
	}
	return expected
}

// writesLost zeroes counts: the writes may be gone, so no replica is known to have them.
func (p *Pipeline) writesLost(counts resp.Reply) resp.Reply {
	p.written = writtenSlots{}
	return leastAcks(counts, resp.Int(0))
}

// awaitHolds returns when each has been answered, or recalled as far as can be.
func (j *Job) awaitHolds(holds []*hold, limit timeLimit, hurried bool) error {
	r := j.router
	// The replies before the last come in one write, unless the command is answered too.
	pending := func(h *hold) bool {
		return !h.command.done() && len(h.command.replies) < max(len(h.command.requests)-1, 1)
	}
	waiting := func(h *hold) bool { return !h.command.done() && (!h.recalled || h.recall != nil && !h.recallFailed()) }
	broken := func(h *hold) bool {
		return h.command.cause != nil || slices.ContainsFunc(h.command.replies, resp.Reply.IsError)
	}
	await := func(unfinished func(*hold) bool, orElse func() bool) error {
		done := func() bool { return !slices.ContainsFunc(holds, unfinished) || orElse() }
		for !j.task.WaitUntil(min(r.loop.Now()+recheckInterval, j.deadline), done) {
			if r.loop.Now() >= j.deadline {
				return errTimeout
			}
			for _, h := range holds {
				if h.deposed() {
					return errDemoted
				}
				j.exchange(j.pipeline.profile.Link(h.link.Node(), false), signOfLife) // so that silence is noticed
			}
		}
		return nil
	}
	never := func() bool { return false }
	if err := await(pending, never); err != nil || !slices.ContainsFunc(holds, waiting) {
		return err
	}
	if !hurried && !slices.ContainsFunc(holds, broken) {
		j.markBlocked()
		j.deadline = limit.end + r.settings.Timeout
		if err := await(waiting, func() bool { return j.interrupted() || slices.ContainsFunc(holds, broken) }); err != nil {
			return err
		}
		j.renewDeadline()
	}
	for _, h := range holds {
		if !h.command.done() {
			h.callBack()
		}
	}
	return await(waiting, never)
}

// acksOf is a hold's last reply, which for one that could not be recalled is
// the count from before it began to wait.
func (j *Job) acksOf(h *hold) (resp.Reply, error) {
	if h.command.cause != nil {
		return nil, h.command.cause
	}
	replies := h.command.replies
	for _, reply := range replies {
		if refused, ok := j.router.refusalIn(reply, noSlot, h.link.Node()); ok {
			return nil, refused.cause
		}
		if reply.HasCode("UNBLOCKED") || reply.HasCode("ERR") && bytes.Contains(reply, []byte("with replica instances")) {
			return nil, errDemoted
		}
	}
	last := replies[len(replies)-1]
	if wrote := len(h.command.requests) > 2; wrote && replies[0].IsError() && !last.IsError() {
		return nil, &offsetRefusal{replies[0]}
	}
	return last, nil
}

// leastAcks lowers each count in a to its match in b, or to b if that is one number.
func leastAcks(a, b resp.Reply) resp.Reply {
	if a == nil {
		return b
	}
	if !a.IsAggregate() {
		x, _ := a.Int()
		y, _ := b.Int()
		return resp.Int(min(x, y))
	}
	counts, others := a.Elements(), b.Elements()
	for i := range counts {
		other := b
		if i < len(others) {
			other = others[i]
		}
		counts[i] = leastAcks(counts[i], other)
	}
	return resp.Array(counts...)
}
