package router

import (
	"maps"
	"slices"
	"strconv"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/sidekey"
	"github.com/slotway/slotway/topology"
)

func init() { handleAcrossSlots("msetex", (*Job).setWithExpiry) }

// expiringSet is an MSETEX, taken apart.
type expiringSet struct {
	name           []byte
	pairs, options [][]byte
}

func (m expiringSet) of(pairs [][]byte) *resp.Request {
	return resp.NewRequest(slices.Concat([][]byte{m.name, strconv.AppendInt(nil, int64(len(pairs)/2), 10)}, pairs, m.options)...)
}

// trial is the command on one absent key, under the condition that it exists.
func (m expiringSet) trial() *resp.Request {
	if !slices.ContainsFunc(m.options, func(option []byte) bool { return resp.Is(option, "XX") }) {
		m.options = slices.DeleteFunc(slices.Clone(m.options), func(option []byte) bool { return resp.Is(option, "NX") })
		m.options = slices.Insert(m.options, 0, []byte("XX"))
	}
	return m.of([][]byte{sidekey.Scratch(m.pairs[0]), nil})
}

// setWithExpiry is MSETEX: split like MSET, or with NX emulated like MSETNX.
func (j *Job) setWithExpiry(spec *command.Spec, request *resp.Request) resp.Reply {
	if denial := j.clearWhole(spec, request); denial != nil {
		return denial
	}
	end := 2 + 2*len(spec.Keys(request.Args, nil))
	if end > len(request.Args) {
		return j.Do(resp.NewRequest(request.Args[0], []byte("2"), request.Args[2], nil)) // as short of a value
	}
	m := expiringSet{name: request.Args[0], pairs: request.Args[2:end], options: request.Args[end:]}
	condition, known := command.SetCondition(m.options)
	if !known {
		return j.refuseOption(m.trial())
	}
	if condition != "" {
		if reply := j.Do(m.trial()); reply.HasCode("ERR") {
			return reply
		}
	}
	if condition == "NX" {
		return j.setIfAbsent(m.pairs, m.of)
	}
	bySlot := map[int][][]byte{}
	for pair := range slices.Chunk(m.pairs, 2) {
		slot := topology.Slot(pair[0])
		bySlot[slot] = append(bySlot[slot], pair...)
	}
	if condition == "XX" {
		exists := j.router.namingKeys(request)
		reply := j.Do(exists)
		if count, _ := reply.Int(); reply.IsError() {
			return reply
		} else if count < int64(len(exists.Args)-1) {
			return resp.Int(0)
		}
	}
	slots := slices.Sorted(maps.Keys(bySlot))
	if denial := j.mayBeRouted(slots...); denial != nil {
		return denial
	}
	var pieces []*slotStep
	for _, slot := range slots {
		pieces = append(pieces, j.submitStep(slot, false, j.router.routable(m.of(bySlot[slot]), slot)))
	}
	return mergeSettings(pieces)
}

// mergeSettings gives the pieces' common reply. A key can vanish after XX was checked.
func mergeSettings(pieces []*slotStep) resp.Reply {
	var other resp.Reply
	applied := false
	for _, piece := range pieces {
		reply := piece.first()
		if count, _ := reply.Int(); count == 1 {
			applied = true
		} else if other == nil || reply.HasCode("UNKNOWN") {
			other = reply
		}
	}
	switch {
	case other == nil:
		return resp.Int(1)
	case applied && !other.HasCode("UNKNOWN"):
		return ranInPart(other)
	}
	return other
}

// setInSlot runs an MSETEX whose keys share a slot.
func (j *Job) setInSlot(request *resp.Request, slot int) resp.Reply {
	if denial := j.mayBeRouted(slot); denial != nil {
		if own := j.clearWhole(j.router.commands.Lookup(request.Args), request); own != nil {
			return own
		}
		return denial
	}
	return j.submitStep(slot, false, j.router.routable(request, slot)).first()
}

// routable follows an MSETEX with a command on the same keys, if only that makes
// the node check that it has them: see Release.RoutesMSETEX.
func (r *Router) routable(request *resp.Request, slot int) []*resp.Request {
	if !r.commands.Lookup(request.Args).SetsPairs || r.releaseAt(slot).RoutesMSETEX() {
		return []*resp.Request{request}
	}
	return []*resp.Request{request, r.namingKeys(request)}
}

// mayBeRouted returns the denial of MULTI, if routable needs that in one of the slots.
func (j *Job) mayBeRouted(slots ...int) resp.Reply {
	if slices.ContainsFunc(slots, func(slot int) bool { return !j.router.releaseAt(slot).RoutesMSETEX() }) {
		return j.requireMulti()
	}
	return nil
}

// namingKeys is EXISTS on a request's keys.
func (r *Router) namingKeys(request *resp.Request) *resp.Request {
	keys, _ := keysAndOptions(r.commands.Lookup(request.Args), request.Args)
	return keyCommand("EXISTS", keys[0], keys[1:]...)
}
