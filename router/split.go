package router

import (
	"time"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/reactor"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/topology"
)

// splitter is a router's working space for splitting commands.
type splitter struct {
	pieceOf [topology.Slots]int32 // from 1; all zero between commands
	free    *reactor.FreeList[*split]
}

// split is a command sent as one piece per slot. Keys that repeat stay in one
// piece, so the node counts them as one Redis would.
type split struct {
	router   *Router
	pipeline *Pipeline
	spec     *command.Spec
	receiver Receiver
	pieces   []piece
	order    []int32 // the piece of each key, in the client's order
	waiting  int
}

type piece struct {
	split *split
	slot  int
	keys  int
	size  int
	call  *call      // until it is submitted
	reply resp.Reply // a loop buffer
	rest  []byte     // the values of reply not yet merged
}

// splittable leaves out an MSET with a value missing, for a node to reject whole.
func splittable(spec *command.Spec, args [][]byte) bool {
	return spec.Cross == command.CrossSplit && (spec.Merge != command.MergeSame || len(args)%2 == 1)
}

// split sends a command whose arguments are keys, each with its values behind it.
func (p *Pipeline) split(spec *command.Spec, args [][]byte, keys []int, to Receiver, deadline time.Duration) {
	r := p.router
	s, ok := r.splitter.free.Take()
	if !ok {
		s = &split{router: r}
	}
	s.pipeline, s.spec, s.receiver = p, spec, to
	width := keys[1] - keys[0]
	s.group(args, keys, width)

	const headerRoom = len("*2147483647\r\n")
	for i := range s.pieces {
		piece := &s.pieces[i]
		frame := r.loop.Buffers.Get(headerRoom + resp.BulkSize(args[0]) + piece.size)
		piece.call = p.newCall(resp.AppendBulk(resp.AppendArray(frame, 1+width*piece.keys), args[0]), piece)
		piece.call.writes, piece.call.replicaOK = !spec.ReadOnly, spec.Replica && (piece.keys == 1 || spec.Merge == command.MergeValues)
	}
	for i, key := range keys {
		piece := &s.pieces[s.order[i]]
		c := piece.call
		c.frame = resp.AppendBulk(c.frame, args[key])
		if piece.keys == 1 {
			end := len(c.frame) - len("\r\n")
			c.key = c.frame[end-len(args[key]) : end]
		}
		for _, value := range args[key+1 : key+width] {
			c.frame = resp.AppendBulk(c.frame, value)
		}
	}
	s.waiting = len(s.pieces)
	for i := range s.pieces {
		p.submit(s.pieces[i].call, s.pieces[i].slot, deadline)
	}
}

// group assigns each key to its slot's piece, and sizes the pieces.
func (s *split) group(args [][]byte, keys []int, width int) {
	pieceOf := &s.router.splitter.pieceOf
	for _, key := range keys {
		slot := topology.Slot(args[key])
		if pieceOf[slot] == 0 {
			s.pieces = append(s.pieces, piece{split: s, slot: slot})
			pieceOf[slot] = int32(len(s.pieces))
		}
		s.order = append(s.order, pieceOf[slot]-1)
		piece := &s.pieces[pieceOf[slot]-1]
		piece.keys++
		for _, arg := range args[key : key+width] {
			piece.size += resp.BulkSize(arg)
		}
	}
	for i := range s.pieces {
		pieceOf[s.pieces[i].slot] = 0
	}
}

// Answer implements Receiver.
func (p *piece) Answer(reply resp.Reply) {
	s := p.split
	buffers := &s.router.loop.Buffers
	p.reply = s.pipeline.gather(reply)
	if s.waiting--; s.waiting > 0 {
		return
	}
	for i := range s.pieces {
		s.pipeline.gathered -= len(s.pieces[i].reply)
	}
	if failed := s.failure(); failed != nil {
		s.receiver.Answer(failed)
	} else {
		merged := s.merge(buffers)
		s.receiver.Answer(merged)
		buffers.Put(merged)
	}
	for i := range s.pieces {
		buffers.Put(s.pieces[i].reply)
	}
	const keptKeys = 1 << 10
	if len(s.order) <= keptKeys {
		clear(s.pieces)
		s.pieces, s.order, s.pipeline, s.receiver = s.pieces[:0], s.order[:0], nil, nil
		s.router.splitter.free.Put(s)
	}
}

// failure is the reply when any piece failed. A write that other pieces
// carried out must not read as one that did not run.
func (s *split) failure() resp.Reply {
	var failed resp.Reply
	applied := false
	for i := range s.pieces {
		switch reply := s.pieces[i].reply; {
		case !reply.IsError():
			applied = !s.spec.ReadOnly
		case failed == nil || reply.HasCode("UNKNOWN"):
			failed = reply
		}
	}
	if failed != nil && applied && !failed.HasCode("UNKNOWN") {
		return resp.Errorf("UNKNOWN the command ran for some of its keys only; the others got: %s", failed.Text())
	}
	return failed
}

// merge returns a loop buffer.
func (s *split) merge(buffers *reactor.Buffers) resp.Reply {
	const numberRoom = len(":9223372036854775807\r\n")
	switch s.spec.Merge {
	case command.MergeValues:
		size := numberRoom
		for i := range s.pieces {
			piece := &s.pieces[i]
			piece.rest = piece.reply.Children()
			size += len(piece.rest)
		}
		merged := resp.AppendArray(buffers.Get(size), len(s.order))
		for _, i := range s.order {
			piece := &s.pieces[i]
			value := piece.rest
			if piece.keys > 1 {
				value, piece.rest = resp.Cut(piece.rest)
			}
			merged = append(merged, value...)
		}
		return merged
	case command.MergeSum:
		var sum int64
		for i := range s.pieces {
			count, _ := s.pieces[i].reply.Int()
			sum += count
		}
		return resp.AppendInt(buffers.Get(numberRoom), sum)
	default:
		return buffers.Copy(s.pieces[0].reply)
	}
}
