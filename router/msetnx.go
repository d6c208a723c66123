package router

import (
	"bytes"
	"maps"
	"slices"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/topology"
)

func init() { handleAcrossSlots("msetnx", (*Job).setIfNoneExists) }

// setIfNoneExists is MSETNX.
func (j *Job) setIfNoneExists(_ *command.Spec, request *resp.Request) resp.Reply {
	if len(request.Args)%2 == 0 {
		return j.valueMissing(request)
	}
	if denial := j.askClearance(request.Args[1], request).denial(); denial != nil {
		return denial
	}
	return j.setIfAbsent(request.Args[1:], func(pairs [][]byte) *resp.Request {
		return resp.NewRequest(slices.Concat(request.Args[:1], pairs)...)
	})
}

// setIfAbsent writes slot by slot in ascending order, so of several clients that
// race for some of the same keys one gets all of its own. The others take back
// what they have written. setting makes the command for the pairs of one slot.
func (j *Job) setIfAbsent(pairs [][]byte, setting func(pairs [][]byte) *resp.Request) resp.Reply {
	values, bySlot := map[string][]byte{}, map[int][]string{}
	var checks []*future
	for pair := range slices.Chunk(pairs, 2) {
		key, slot := string(pair[0]), topology.Slot(pair[0])
		if _, repeated := values[key]; !repeated {
			bySlot[slot], checks = append(bySlot[slot], key), append(checks, j.send(keyCommand("EXISTS", pair[0])))
		}
		values[key] = pair[1]
	}
	for _, check := range checks {
		reply := check.wait()
		if count, _ := reply.Int(); count > 0 {
			return resp.Int(0)
		}
		if reply.IsError() && !reply.HasCode("NOPERM") { // the check only spares an undoing
			return reply
		}
	}
	if denial := j.requireTakingBack(slices.Collect(maps.Keys(values))); denial != nil {
		return denial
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
		slot := topology.Slot(args[0])
		reply := j.submitStep(slot, len(keys) > 1, j.router.routable(setting(args), slot)).first()
		switch count, _ := reply.Int(); {
		case count == 1:
			written = append(written, keys...)
		case unsettled(reply) && len(keys) > 1:
			pending = append(slices.Collect(slices.Chunk(keys, 1)), pending...)
		default:
			return j.takeBack(written, values, reply)
		}
	}
	return resp.Int(1)
}

// requireTakingBack takes keys that span slots, which makes a command on all of them harmless.
func (j *Job) requireTakingBack(keys []string) resp.Reply {
	forms := []*resp.Request{keysCommand("WATCH", keys), keysCommand("DEL", keys)}
	for _, key := range keys {
		forms = append(forms, resp.Command("GET", key))
	}
	if denial := j.requireSteps(forms...); denial != nil {
		return denial
	}
	return j.requireMulti()
}

// takeBack deletes those keys that still have the value given, and returns reply.
func (j *Job) takeBack(keys []string, values map[string][]byte, reply resp.Reply) resp.Reply {
	j.renewDeadline()
	for _, name := range keys {
		key := []byte(name)
		outcome := slotUnsettled
		for attempts := 0; unsettled(outcome) && (attempts == 0 || j.pause(attempts)); attempts++ {
			outcome = j.guarded(key, []*resp.Request{keyCommand("GET", key)}, func(read []resp.Reply) ([]*resp.Request, resp.Reply) {
				switch found := read[0]; {
				case found.HasCode("WRONGTYPE"):
					return nil, resp.OK
				case found.IsError() || found.IsNull() || !bytes.Equal(found.Text(), values[name]):
					return nil, found
				}
				return []*resp.Request{keyCommand("DEL", key)}, resp.OK
			})
		}
		if outcome.IsError() {
			return resp.Errorf("UNKNOWN the command ran for some of its keys only, and undoing that got: %s", outcome.Text())
		}
	}
	return reply
}
