package router

import (
	"bytes"
	"slices"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/combine"
	"github.com/slotway/slotway/router/internal/sidekey"
	"github.com/slotway/slotway/topology"
)

func init() {
	handleAcrossSlots("sunionstore sinterstore sdiffstore", storeOf(setValues))
	handleAcrossSlots("zunionstore zinterstore zdiffstore", storeOf(scoredValues))
	handleAcrossSlots("zrangestore geosearchstore georadius georadiusbymember", storeOf(sortedSetValues))
	handleAcrossSlots("bitop pfmerge", storeOf(stringValues))
}

// store is a command that reads sources and writes one destination. A node
// runs the real command on copies of the sources, which one transaction makes,
// uses and deletes; so the semantics are Redis's, and no copy is ever seen.
//
// The copies are made with SADD, ZADD and SET rather than RESTORE, which many
// users may not run, and which can fail without stopping the transaction.
type store struct {
	gathering
	kind        valueKind
	args        [][]byte
	keys        []int // among args
	destination []byte
	sources     [][]byte
	merges      bool                  // the destination is an unnamed source, and keeps its expiry
	values      map[string]resp.Reply // of the sources gathered so far
}

func storeOf(kind valueKind) crossSlotHandler {
	return func(j *Job, spec *command.Spec, request *resp.Request) resp.Reply {
		s := &store{gathering: gathering{job: j}, kind: kind, args: slices.Clone(request.Args),
			keys: spec.Keys(request.Args, nil), merges: spec.Name == "pfmerge", values: map[string]resp.Reply{}}
		keys, _ := keysAndOptions(spec, s.args)
		s.destination, s.sources = keys[0], keys[1:]
		if spec.Name == "georadius" || spec.Name == "georadiusbymember" {
			s.destination, s.sources = keys[1], keys[:1]
			s.unifyDestinations()
		}
		return s.run()
	}
}

// unifyDestinations makes every STORE name the last one's key. Redis ignores the
// others, but a node would check their slots.
func (s *store) unifyDestinations() {
	const firstOption = 5
	for i := firstOption; i+1 < len(s.args); i++ {
		if resp.Is(s.args[i], "STORE") || resp.Is(s.args[i], "STOREDIST") {
			i++
			s.args[i], s.keys = s.destination, append(s.keys, i)
		}
	}
}

func (s *store) run() resp.Reply {
	j, slot := s.job, topology.Slot(s.destination)
	cleared := j.askClearance(s.destination, resp.NewRequest(s.args...)).withMulti(s.destination)
	remote := func(key []byte) bool { return topology.Slot(key) != slot }
	failed := s.gather(remote)
	if denial := cleared.denial(); denial != nil {
		return denial
	}
	if failed != nil {
		return failed
	}
	for attempts := 0; ; attempts++ {
		reply, _ := s.runBeside(s.destination, remote, false)
		if unsettled(reply) {
			reply = s.runWhileMigrating(attempts)
		}
		if !unsettled(reply) || !j.pause(attempts) {
			return reply
		}
	}
}

// gather reads the chosen sources.
func (s *store) gather(chosen func(key []byte) bool) resp.Reply {
	keys := slices.DeleteFunc(slices.Clone(s.sources), func(key []byte) bool { return !chosen(key) || s.values[string(key)] != nil })
	values, failed := s.read(s.kind, keys)
	for i, value := range values {
		s.values[string(keys[i])] = value
		if s.kind.members && failed == nil && value.IsAggregate() {
			failed = s.job.refuseExpiringMembers(keys[i], combine.Scalars(value))
		}
	}
	return failed
}

// runBeside runs the command in anchor's slot, with the chosen keys replaced by
// copies. With readBack it also returns the value of the destination's copy.
func (s *store) runBeside(anchor []byte, copied func(key []byte) bool, readBack bool) (reply, result resp.Reply) {
	var requests []*resp.Request
	var commandAt int
	s.compute(func() {
		args, copies, cleanup := slices.Clone(s.args), map[string][]byte{}, [][]byte{[]byte("DEL")}
		for _, i := range s.keys {
			key := s.args[i]
			if !copied(key) {
				continue
			}
			if copies[string(key)] == nil {
				name := sidekey.Scratch(anchor)
				copies[string(key)], cleanup = name, append(cleanup, name)
				requests = append(requests, s.copyOf(s.values[string(key)], name)...)
			}
			args[i] = copies[string(key)]
		}
		commandAt, requests = len(requests), append(requests, resp.NewRequest(args...))
		if readBack {
			requests = append(requests, s.kind.read(copies[string(s.destination)]))
		}
		requests = append(requests, resp.NewRequest(cleanup...))
	})
	replies, failed := s.job.startSettledStep(anchor, requests...).results()
	if failed != nil {
		return failed, nil
	}
	return replies[commandAt], replies[commandAt+1]
}

// copyOf stands in for a source of the wrong type with another, so that the node
// decides which of several errors comes first.
func (s *store) copyOf(value resp.Reply, name []byte) []*resp.Request {
	switch {
	case value == nil:
		return nil
	case value.IsError():
		return []*resp.Request{keyCommand("RPUSH", name, nil)}
	}
	return s.kind.rebuild(name, value)
}

// runWhileMigrating has another slot compute the result, and then writes it
// with commands that name the destination alone.
func (s *store) runWhileMigrating(attempts int) resp.Reply {
	j := s.job
	isDestination := func(key []byte) bool { return bytes.Equal(key, s.destination) }
	if failed := s.gather(func(key []byte) bool { return !isDestination(key) }); failed != nil {
		return failed
	}
	anchor := sidekey.Elsewhere(s.destination)
	if attempts%2 == 1 { // the user's key patterns may not cover that name
		anchor = s.sources[attempts/2%len(s.sources)]
	}
	if !s.merges && !slices.ContainsFunc(s.sources, isDestination) {
		writes, reply := s.writesFrom(anchor)
		if writes != nil {
			if failed := j.startStep(s.destination, writes...).failure(); failed != nil {
				return failed
			}
		}
		return reply
	}
	if _, failed := s.admit(s.kind.measure, s.destination); failed != nil {
		return failed
	}
	return j.guarded(s.destination, []*resp.Request{s.kind.read(s.destination)}, func(read []resp.Reply) ([]*resp.Request, resp.Reply) {
		if read[0].IsError() && !read[0].HasCode("WRONGTYPE") {
			return nil, read[0]
		}
		s.values[string(s.destination)] = read[0]
		return s.writesFrom(anchor)
	})
}

// writesFrom returns the commands that give the destination its new value, and the reply.
func (s *store) writesFrom(anchor []byte) (writes []*resp.Request, reply resp.Reply) {
	reply, result := s.runBeside(anchor, func([]byte) bool { return true }, true)
	switch {
	case reply.HasCode("NOPERM"), reply.HasCode("UNKNOWN"): // another slot may do better
		return nil, slotUnsettled
	case reply.IsError():
		return nil, reply
	case !s.merges:
		writes = append(writes, keyCommand("DEL", s.destination))
	}
	s.compute(func() { writes = append(writes, s.kind.rebuild(s.destination, result)...) })
	return writes, reply
}
