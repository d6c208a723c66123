package blocking

import (
	"slices"
	"strings"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/core"
	"github.com/slotway/slotway/router/internal/rights"
)

// nonBlocking is the name of a command without its leading B.
func nonBlocking(spec *command.Spec) []byte {
	return []byte(strings.ToUpper(strings.TrimPrefix(spec.Name, "b")))
}

// Pop plans BLPOP and its kin: keys, then the time-out.
func Pop(w *waiter, spec *command.Spec, request *resp.Request) popPlan {
	return planPops(w, spec, request.Args[1:len(request.Args)-1], func(key []byte) (resp.Reply, error) {
		switch reply, err := w.job.Do(resp.NewRequest(nonBlocking(spec), key)); {
		case err != nil || reply.IsNull():
			return reply, err
		case !reply.IsAggregate():
			return resp.Array(resp.Bulk(key), reply), nil
		case len(reply.Children()) == 0:
			return resp.RESP2.Null(), nil
		default:
			return resp.Array(append([]resp.Reply{resp.Bulk(key)}, reply.Elements()...)...), nil
		}
	})
}

// MultiPop plans LMPOP and its kin: perhaps a time-out, a count of keys, the
// keys, the end to pop from, and perhaps COUNT.
func MultiPop(w *waiter, spec *command.Spec, request *resp.Request) popPlan {
	keys, options := spec.KeysAndOptions(request.Args)
	plan := planPops(w, spec, keys, func(key []byte) (resp.Reply, error) {
		return w.job.Do(resp.NewRequest(slices.Concat([][]byte{nonBlocking(spec), []byte("1"), key}, options)...))
	})
	plan.malformed = !validPopOptions(spec, options)
	return plan
}

func validPopOptions(spec *command.Spec, options [][]byte) bool {
	switch len(options) {
	case 1:
	case 3:
		if count, _ := resp.ParseInt(options[2]); count < 1 || !resp.Is(options[1], "COUNT") {
			return false
		}
	default:
		return false
	}
	if popsSortedSets(spec) {
		return resp.Is(options[0], "MIN") || resp.Is(options[0], "MAX")
	}
	return isListEnd(options[0])
}

func isListEnd(word []byte) bool { return resp.Is(word, "LEFT") || resp.Is(word, "RIGHT") }

func popsSortedSets(spec *command.Spec) bool { return nonBlocking(spec)[0] == 'Z' }

// Move plans BLMOVE and BRPOPLPUSH, which wait for their source only.
func Move(w *waiter, spec *command.Spec, request *resp.Request) popPlan {
	j, args := w.job, request.Args[:len(request.Args)-1]
	move := resp.NewRequest(slices.Concat([][]byte{nonBlocking(spec)}, args[1:])...)
	plan := planPops(w, spec, args[1:2], func([]byte) (resp.Reply, error) { return j.Run(j.Lookup(move), move) })
	plan.immediate = j.Protocol().Null()
	plan.malformed = slices.ContainsFunc(args[3:], func(end []byte) bool { return !isListEnd(end) })
	return plan
}

// planPops pops from the first key that has an element to spare: one for each
// waiter ahead is left alone. pop answers null if the key is empty after all.
func planPops(w *waiter, spec *command.Spec, keys [][]byte, pop func(key []byte) (resp.Reply, error)) popPlan {
	j, plan := w.job, popPlan{keys: keys, measure: "LLEN"}
	if popsSortedSets(spec) {
		plan.measure = "ZCARD"
	}
	plan.purposes = slices.Repeat([]string{plan.measure}, len(keys))
	take := func(key int, l length, ahead int) (resp.Reply, error) {
		if l.elements() <= int64(ahead) {
			return nil, nil
		}
		reply, err := pop(keys[key])
		if err != nil || reply.IsNull() {
			return nil, err
		}
		return reply, nil
	}

	plan.first = func(a *arrival) (resp.Reply, error) {
		reads := make([]*core.Future, len(keys))
		for i, key := range keys {
			reads[i] = j.Send(resp.KeyCommand(plan.measure, key))
		}
		// Redis checks the rights to all keys before it pops from any.
		for _, read := range reads {
			if err := read.Err(); resp.HasCode(err, "NOPERM") && !rights.DeniesCommand(err) {
				return nil, err
			}
		}
		for i, key := range keys {
			l := lengthOf(reads[i].Int())
			if l.err != nil && !rights.DeniesCommand(l.err) {
				return nil, l.err
			}
			waiters := func() int { return w.lines.length(w.lineAt(key, plan.measure)) }
			j.RenewDeadline() // a later key's node may have used it up
			if spare := l.elements() - int64(waiters()); spare > 0 && a != nil && a.giveWay(i, spare) {
				j.RenewDeadline()
				l = lengthOf(j.Send(resp.KeyCommand(plan.measure, key)).Int())
			}
			if reply, err := take(i, l, waiters()); reply != nil || err != nil {
				return reply, err
			}
		}
		return nil, nil
	}
	plan.again = func(lengths []length, ahead func(key int) int) (reply resp.Reply, err error) {
		for i := 0; i < len(lengths) && reply == nil && err == nil && !j.Interrupted(); i++ {
			reply, err = take(i, lengths[i], ahead(i))
		}
		return reply, err
	}
	return plan
}
