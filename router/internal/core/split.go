package core

import (
	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/reactor"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/outcome"
	"github.com/slotway/slotway/topology"
)

// Working space for more keys than this is not kept.
const keptKeys = 1 << 10

// splitter is a router's working space for splitting commands.
type splitter struct {
	pieceOf  [topology.Slots]uint16 // from 1; all zero between commands
	plans    []plan                 // by piece
	next     []int32                // by key: the next in its piece
	unmerged [][]byte               // by piece
	free     *reactor.FreeList[*split]
}

// plan is what goes in a piece.
type plan struct {
	slot        int
	first, last int32 // keys
	size        int   // of those keys and their values
}

// split is a command sent as one piece per slot. Keys that repeat stay in one
// piece, so the node counts them as one Redis would.
type split struct {
	router   *Router
	pipeline *Pipeline
	spec     *command.Spec
	receiver Receiver
	pieces   []piece
	order    []uint16 // the piece of each key, in the client's order
	waiting  int
	failures map[*piece]error // of those that got no reply
}

// piece is kept small: thousands are under way, and they must fit the processor's cache.
type piece struct {
	split *split
	keys  int
	reply reactor.Stash
}

// split sends a command whose arguments are keys, each with its values behind
// it. As a step of a job it has the job's deadline, and reads no replica.
func (p *Pipeline) split(spec *command.Spec, args [][]byte, keys []int, to Receiver, job *Job) {
	r := p.Router
	s, ok := r.splitter.free.Take()
	if !ok {
		s = &split{router: r}
	}
	s.pipeline, s.spec, s.receiver = p, spec, to
	width := keys[1] - keys[0]
	plans, next := s.group(args, keys, width)
	s.waiting = len(s.pieces)

	const headerRoom = len("*2147483647\r\n")
	for i, plan := range plans {
		piece := &s.pieces[i]
		frame := r.Loop.Buffers.Get(headerRoom + resp.BulkSize(args[0]) + plan.size)
		frame = resp.AppendBulk(resp.AppendArray(frame, 1+width*piece.keys), args[0])
		for key, n := plan.first, 0; n < piece.keys; key, n = next[key], n+1 {
			for _, arg := range args[keys[key]:][:width] {
				frame = resp.AppendBulk(frame, arg)
			}
		}
		switch {
		case job != nil:
			c := p.parseCommand(spec, frame, piece)
			c.replicaOK = false
			p.submit(c, plan.slot, job.Deadline)
		case !p.sendFast(spec, frame, plan.slot, piece.keys, piece):
			p.submit(p.parseCommand(spec, frame, piece), plan.slot, r.newDeadline())
		}
		r.Loop.Buffers.Put(frame)
	}
}

// group assigns each key to its slot's piece. What it returns is valid until the next call.
func (s *split) group(args [][]byte, keys []int, width int) (plans []plan, next []int32) {
	scratch := &s.router.splitter
	plans, next = scratch.plans[:0], scratch.next[:0]
	for key, at := range keys {
		slot := topology.Slot(args[at])
		if scratch.pieceOf[slot] == 0 {
			s.pieces, plans = append(s.pieces, piece{split: s}), append(plans, plan{slot: slot, first: int32(key), last: int32(key)})
			scratch.pieceOf[slot] = uint16(len(plans))
		}
		i := scratch.pieceOf[slot] - 1
		plan := &plans[i]
		s.order, next = append(s.order, i), append(next, 0)
		next[plan.last], plan.last = int32(key), int32(key)
		s.pieces[i].keys++
		for _, arg := range args[at:][:width] {
			plan.size += resp.BulkSize(arg)
		}
	}
	for _, plan := range plans {
		scratch.pieceOf[plan.slot] = 0
	}
	if len(keys) <= keptKeys {
		scratch.plans, scratch.next = plans, next
	}
	return plans, next
}

// Answer implements Receiver.
func (p *piece) Answer(reply resp.Reply) {
	p.reply = p.split.pipeline.keepPiece(reply)
	p.split.pieceEnded()
}

func (p *piece) fail(err error) {
	s := p.split
	if s.failures == nil {
		s.failures = map[*piece]error{}
	}
	s.failures[p] = err
	s.pieceEnded()
}

func (s *split) pieceEnded() {
	loop := s.router.Loop
	if s.waiting--; s.waiting > 0 {
		return
	}
	for i := range s.pieces {
		s.pipeline.unmerged -= len(s.pieces[i].reply.Bytes)
	}
	if err := s.failure(); err != nil {
		deliverFailure(s.receiver, err)
	} else {
		merged := s.merge(&loop.Buffers)
		s.receiver.Answer(merged)
		loop.Buffers.Put(merged)
	}
	for i := range s.pieces {
		loop.Unstash(s.pieces[i].reply)
	}
	if len(s.order) <= keptKeys {
		clear(s.pieces)
		s.pieces, s.order, s.failures, s.pipeline, s.receiver = s.pieces[:0], s.order[:0], nil, nil, nil
		s.router.splitter.free.Put(s)
	}
}

// failure is the outcome when any piece failed. A write that other pieces
// carried out must not read as one that did not run.
func (s *split) failure() (failed error) {
	applied := false
	for i := range s.pieces {
		switch reply := resp.Reply(s.pieces[i].reply.Bytes); {
		case len(reply) == 0:
			failed = outcome.Graver(failed, s.failures[&s.pieces[i]])
		case reply.IsError():
			failed = outcome.Graver(failed, reply.Err())
		default:
			applied = !s.spec.ReadOnly
		}
	}
	if failed != nil && applied && !outcome.MayHaveRun(failed) {
		return outcome.RanForSomeKeys(failed)
	}
	return failed
}

const numberRoom = len(":9223372036854775807\r\n")

// merge returns a loop buffer.
func (s *split) merge(buffers *reactor.Buffers) resp.Reply {
	switch s.spec.Merge {
	case command.MergeValues:
		return s.mergeValues(buffers)
	case command.MergeSum:
		var sum int64
		for i := range s.pieces {
			count, _ := resp.Reply(s.pieces[i].reply.Bytes).Int()
			sum += count
		}
		return resp.AppendInt(buffers.Get(numberRoom), sum)
	default:
		return buffers.Copy(s.pieces[0].reply.Bytes)
	}
}

func (s *split) mergeValues(buffers *reactor.Buffers) resp.Reply {
	size, unmerged := numberRoom, s.router.splitter.unmerged[:0]
	for i := range s.pieces {
		unmerged = append(unmerged, resp.Reply(s.pieces[i].reply.Bytes).Children())
		size += len(unmerged[i])
	}
	merged := resp.AppendArray(buffers.Get(size), len(s.order))
	for _, i := range s.order {
		value := unmerged[i]
		if s.pieces[i].keys > 1 {
			value, unmerged[i] = resp.Cut(value)
		}
		merged = append(merged, value...)
	}
	if clear(unmerged); len(unmerged) <= keptKeys {
		s.router.splitter.unmerged = unmerged
	}
	return merged
}

var unheard = resp.Error("ERR the client has gone")

// Unmerged is the size of the replies to pieces of commands that await the rest.
func (p *Pipeline) Unmerged() int { return p.unmerged }

// keepPiece puts aside the reply to a piece, unless nobody will read it.
func (p *Pipeline) keepPiece(reply resp.Reply) reactor.Stash {
	if p.closed && p.job == nil {
		reply = unheard
	}
	p.unmerged += len(reply)
	return p.Router.Loop.Stash(reply)
}
