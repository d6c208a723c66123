package crossslot

import (
	"bytes"
	"cmp"
	"errors"
	"maps"
	"slices"
	"strconv"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/core"
	"github.com/slotway/slotway/router/internal/options"
	"github.com/slotway/slotway/router/internal/outcome"
	"github.com/slotway/slotway/router/internal/rights"
	"github.com/slotway/slotway/router/internal/sidekey"
	"github.com/slotway/slotway/topology"
)

// MSetNX sets all keys if none exists.
func (x Runner) MSetNX(j *core.Job, _ *command.Spec, request *resp.Request) (resp.Reply, error) {
	if len(request.Args)%2 == 0 {
		return valueMissing(j, request)
	}
	if err := rights.Ask(j, request.Args[1], request).Err(); err != nil {
		return nil, err
	}
	return x.setIfAbsent(j, request.Args[1:], func(pairs [][]byte) *resp.Request {
		return resp.NewRequest(slices.Concat(request.Args[:1], pairs)...)
	})
}

// setIfAbsent writes slot by slot in ascending order, so of several clients that
// race for some of the same keys one gets all of its own. The others take back
// what they have written. setting makes the command for the pairs of one slot.
func (x Runner) setIfAbsent(j *core.Job, pairs [][]byte, setting func(pairs [][]byte) *resp.Request) (resp.Reply, error) {
	values, bySlot := map[string][]byte{}, map[int][]string{}
	var checks []*core.Future
	for pair := range slices.Chunk(pairs, 2) {
		key, slot := string(pair[0]), topology.Slot(pair[0])
		if _, repeated := values[key]; !repeated {
			bySlot[slot], checks = append(bySlot[slot], key), append(checks, j.Send(resp.KeyCommand("EXISTS", pair[0])))
		}
		values[key] = pair[1]
	}
	for _, check := range checks {
		if count, err := check.Int(); count > 0 || err != nil && !resp.HasCode(err, "NOPERM") { // the check only spares an undoing
			return resp.Int(0), err
		}
	}
	if err := x.requireTakingBack(j, slices.Collect(maps.Keys(values))); err != nil {
		return nil, err
	}

	var pending [][]string
	for _, slot := range slices.Sorted(maps.Keys(bySlot)) {
		pending = append(pending, slices.Sorted(slices.Values(bySlot[slot])))
	}
	var written []string
	for len(pending) > 0 {
		keys := pending[0]
		pending = pending[1:]
		var args [][]byte
		for _, key := range keys {
			args = append(args, []byte(key), values[key])
		}
		send := j.SendAtomic
		if len(keys) > 1 {
			send = j.SendUnlessMigrating
		}
		reply, err := send(args[0], j.Router.WithKeyCheck(setting(args), topology.Slot(args[0]))...).First()
		switch count, _ := reply.Int(); {
		case count == 1:
			written = append(written, keys...)
		case outcome.Migrating(err) && len(keys) > 1:
			pending = append(slices.Collect(slices.Chunk(keys, 1)), pending...)
		default:
			return reply, cmp.Or(takeBack(j, written, values), err)
		}
	}
	return resp.Int(1), nil
}

// requireTakingBack takes keys that span slots, which makes a command on all of them harmless.
func (x Runner) requireTakingBack(j *core.Job, keys []string) error {
	forms := []*resp.Request{resp.KeysCommand("WATCH", keys), resp.KeysCommand("DEL", keys)}
	for _, key := range keys {
		forms = append(forms, resp.Command("GET", key))
	}
	if err := x.Rights.RequireSteps(j, forms...); err != nil {
		return err
	}
	return x.Rights.RequireMulti(j)
}

// takeBack deletes those keys that still have the value given.
func takeBack(j *core.Job, keys []string, values map[string][]byte) error {
	j.RenewDeadline()
	for _, name := range keys {
		key := []byte(name)
		err := j.Retry(func() error {
			err := checkAndSet(j, key, []*resp.Request{resp.KeyCommand("GET", key)}, func(read []resp.Reply) ([]*resp.Request, error) {
				switch found := read[0]; {
				case found.HasCode("WRONGTYPE"):
					return nil, nil
				case found.IsError() || found.IsNull() || !bytes.Equal(found.Text(), values[name]):
					return nil, found.Err()
				}
				return []*resp.Request{resp.KeyCommand("DEL", key)}, nil
			})
			if outcome.DidNotRun(err) { // it must be done, so it waits even for a lease
				return core.Refusal{Cause: errors.Unwrap(err), Wait: true}
			}
			return err
		})
		if err != nil {
			return outcome.PartlyRan("the command ran for some of its keys only, and undoing that got: " + err.Error())
		}
	}
	return nil
}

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

// MSetEX is split like MSET, or with NX emulated like MSETNX.
func (x Runner) MSetEX(j *core.Job, spec *command.Spec, request *resp.Request) (resp.Reply, error) {
	if err := x.Rights.PermitWhole(j, spec, request); err != nil {
		return nil, err
	}
	keys, _ := spec.KeysAndOptions(request.Args)
	end := 2 + 2*len(keys)
	if end > len(request.Args) {
		return j.Do(resp.NewRequest(request.Args[0], []byte("2"), request.Args[2], nil)) // as short of a value
	}
	m := expiringSet{name: request.Args[0], pairs: request.Args[2:end], options: request.Args[end:]}
	condition, known := command.SetCondition(m.options)
	if !known {
		return nil, options.Refuse(j, m.trial())
	}
	if condition != "" {
		if err := j.Send(m.trial()).Err(); resp.HasCode(err, "ERR") {
			return nil, err
		}
	}
	switch condition {
	case "NX":
		return x.setIfAbsent(j, m.pairs, m.of)
	case "XX":
		if count, err := j.Send(resp.KeyCommand("EXISTS", keys[0], keys[1:]...)).Int(); count < int64(len(keys)) {
			return resp.Int(0), err
		}
	}
	bySlot := map[int][][]byte{}
	for pair := range slices.Chunk(m.pairs, 2) {
		slot := topology.Slot(pair[0])
		bySlot[slot] = append(bySlot[slot], pair...)
	}
	slots := slices.Sorted(maps.Keys(bySlot))
	if err := x.requireKeyCheck(j, slots...); err != nil {
		return nil, err
	}
	var pieces []core.Atomic
	for _, slot := range slots {
		pieces = append(pieces, j.SendAtomic(bySlot[slot][0], j.Router.WithKeyCheck(m.of(bySlot[slot]), slot)...))
	}
	return mergeSettings(pieces)
}

// mergeSettings gives the pieces' common reply. A key can vanish after XX was checked.
func mergeSettings(pieces []core.Atomic) (_ resp.Reply, failed error) {
	applied := 0
	for _, piece := range pieces {
		reply, err := piece.First()
		if count, _ := reply.Int(); count == 1 {
			applied++
		}
		failed = outcome.Graver(failed, err)
	}
	switch {
	case applied == len(pieces):
		return resp.Int(1), nil
	case applied > 0 && !outcome.MayHaveRun(failed):
		return nil, outcome.RanForSomeKeys(cmp.Or(failed, errors.New("0")))
	}
	return resp.Int(0), failed
}

// MSetEXInSlot is for keys that share a slot.
func (x Runner) MSetEXInSlot(j *core.Job, spec *command.Spec, request *resp.Request) (resp.Reply, error) {
	keys, _ := spec.KeysAndOptions(request.Args)
	slot := topology.Slot(keys[0])
	if err := x.requireKeyCheck(j, slot); err != nil {
		return nil, cmp.Or(x.Rights.PermitWhole(j, spec, request), err)
	}
	return j.SendAtomic(keys[0], j.Router.WithKeyCheck(request, slot)...).First()
}

// requireKeyCheck returns the denial of MULTI, if Router.WithKeyCheck needs that in one of the slots.
func (x Runner) requireKeyCheck(j *core.Job, slots ...int) error {
	if slices.ContainsFunc(slots, func(slot int) bool { return !j.Router.ReleaseAt(slot).RoutesMSETEX() }) {
		return x.Rights.RequireMulti(j)
	}
	return nil
}
