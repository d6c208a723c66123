package crossslot

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/combine"
	"github.com/slotway/slotway/router/internal/core"
	"github.com/slotway/slotway/router/internal/outcome"
	"github.com/slotway/slotway/router/internal/rights"
	"github.com/slotway/slotway/router/internal/sidekey"
	"github.com/slotway/slotway/topology"
)

// The handlers of the commands that store their result, by the type of their sources.
var (
	StoreFromSets       = storeOf(setValues)
	StoreFromScored     = storeOf(scoredValues)
	StoreFromSortedSets = storeOf(sortedSetValues)
	StoreFromStrings    = storeOf(stringValues)
)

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
	detours     int                   // attempts in another slot so far
}

func storeOf(kind valueKind) core.Handler {
	return func(j *core.Job, spec *command.Spec, request *resp.Request) (resp.Reply, error) {
		s := &store{gathering: gathering{job: j}, kind: kind, args: slices.Clone(request.Args),
			keys: spec.Keys(request.Args, nil), merges: spec.Name == "pfmerge", values: map[string]resp.Reply{}}
		keys, _ := spec.KeysAndOptions(s.args)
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

func (s *store) run() (reply resp.Reply, err error) {
	j, slot := s.job, topology.Slot(s.destination)
	permission := rights.Ask(j, s.destination, resp.NewRequest(s.args...)).AndMulti(s.destination)
	remote := func(key []byte) bool { return topology.Slot(key) != slot }
	err = s.gather(remote)
	if err = cmp.Or(permission.Err(), err); err != nil {
		return nil, err
	}
	err = j.WhileMigrating(func() (err error) {
		if reply, _, err = s.runBeside(s.destination, remote, false); outcome.Migrating(err) {
			reply, err = s.runWhileMigrating()
		}
		return err
	})
	return reply, err
}

// gather reads the chosen sources.
func (s *store) gather(chosen func(key []byte) bool) error {
	keys := slices.DeleteFunc(slices.Clone(s.sources), func(key []byte) bool { return !chosen(key) || s.values[string(key)] != nil })
	values, err := s.read(s.kind, keys)
	for i, value := range values {
		s.values[string(keys[i])] = value
		if s.kind.members && err == nil && value.IsAggregate() {
			err = refuseExpiringMembers(s.job, keys[i], combine.Scalars(value))
		}
	}
	return err
}

// runBeside runs the command in anchor's slot, with the chosen keys replaced by
// copies. With readBack it also returns the value of the destination's copy.
func (s *store) runBeside(anchor []byte, copied func(key []byte) bool, readBack bool) (reply, result resp.Reply, err error) {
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
	replies, err := s.job.SendUnlessMigrating(anchor, requests...).Replies()
	if err != nil {
		return nil, nil, err
	}
	return replies[commandAt], replies[commandAt+1], replies[commandAt].Err()
}

// copyOf stands in for a source of the wrong type with another, so that the node
// decides which of several errors comes first.
func (s *store) copyOf(value resp.Reply, name []byte) []*resp.Request {
	switch {
	case value == nil:
		return nil
	case value.IsError():
		return []*resp.Request{resp.KeyCommand("RPUSH", name, nil)}
	}
	return s.kind.rebuild(name, value)
}

// runWhileMigrating has another slot compute the result, and then writes it
// with commands that name the destination alone.
func (s *store) runWhileMigrating() (reply resp.Reply, err error) {
	j := s.job
	isDestination := func(key []byte) bool { return bytes.Equal(key, s.destination) }
	if err := s.gather(func(key []byte) bool { return !isDestination(key) }); err != nil {
		return nil, err
	}
	anchor := sidekey.Elsewhere(s.destination)
	if s.detours%2 == 1 { // the user's key patterns may not cover that name
		anchor = s.sources[s.detours/2%len(s.sources)]
	}
	s.detours++
	var writes []*resp.Request
	if !s.merges && !slices.ContainsFunc(s.sources, isDestination) {
		if writes, reply, err = s.writesFrom(anchor); writes != nil {
			err = j.SendAtomic(s.destination, writes...).Err()
		}
		return reply, err
	}
	if _, err := s.admit(s.kind.measure, s.destination); err != nil {
		return nil, err
	}
	err = checkAndSet(j, s.destination, []*resp.Request{s.kind.read(s.destination)}, func(read []resp.Reply) (_ []*resp.Request, err error) {
		if read[0].IsError() && !read[0].HasCode("WRONGTYPE") {
			return nil, read[0].Err()
		}
		s.values[string(s.destination)] = read[0]
		writes, reply, err = s.writesFrom(anchor)
		return writes, err
	})
	return reply, err
}

// writesFrom returns the commands that give the destination its new value, and the reply.
func (s *store) writesFrom(anchor []byte) (writes []*resp.Request, reply resp.Reply, err error) {
	reply, result, err := s.runBeside(anchor, func([]byte) bool { return true }, true)
	switch {
	case resp.HasCode(err, "NOPERM"), outcome.MayHaveRun(err): // another slot may do better
		return nil, nil, outcome.Unavailable(outcome.ErrMigrating)
	case err != nil:
		return nil, nil, err
	case !s.merges:
		writes = append(writes, resp.KeyCommand("DEL", s.destination))
	}
	s.compute(func() { writes = append(writes, s.kind.rebuild(s.destination, result)...) })
	return writes, reply, nil
}
