package router

import (
	"slices"
	"strings"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
)

func init() {
	handleAsQuarry(singlePop, "blpop", "brpop", "bzpopmin", "bzpopmax")
	handleAsQuarry(multiPop, "lmpop", "blmpop", "zmpop", "bzmpop")
	handleAsQuarry(blockingMove, "blmove", "brpoplpush")
}

// nonBlocking is the name of a command without its leading B.
func nonBlocking(spec *command.Spec) []byte {
	return []byte(strings.ToUpper(strings.TrimPrefix(spec.Name, "b")))
}

// singlePop recasts BLPOP and its kin: keys, then the time-out.
func singlePop(j *Job, spec *command.Spec, request *resp.Request) *quarry {
	args := request.Args
	last := len(args) - 1
	q := j.popQuarry(spec, args[1:last], func(key []byte) resp.Reply {
		switch reply := j.Do(resp.NewRequest(nonBlocking(spec), key)); {
		case reply.IsError() || reply.IsNull():
			return reply
		case !reply.IsAggregate():
			return resp.Array(resp.Bulk(key), reply)
		case len(reply.Children()) == 0:
			return resp.RESP2.Null()
		default:
			return resp.Array(append([]resp.Reply{resp.Bulk(key)}, reply.Elements()...)...)
		}
	})
	q.malformed = j.badTimeout(spec, args)
	return q
}

// multiPop recasts LMPOP and its kin: perhaps a time-out, a count of keys, the
// keys, the end to pop from, and perhaps COUNT.
func multiPop(j *Job, spec *command.Spec, request *resp.Request) *quarry {
	args := request.Args
	positions := spec.Keys(args, nil)
	first, end := positions[0], positions[0]+len(positions)
	options := args[end:]
	q := j.popQuarry(spec, args[first:end], func(key []byte) resp.Reply {
		return j.Do(resp.NewRequest(slices.Concat([][]byte{nonBlocking(spec), []byte("1"), key}, options)...))
	})
	q.malformed = j.badTimeout(spec, args) || !validPopOptions(spec, options)
	return q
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

// blockingMove recasts BLMOVE and BRPOPLPUSH, which wait for their source only.
func blockingMove(j *Job, spec *command.Spec, request *resp.Request) *quarry {
	args := request.Args
	last := len(args) - 1
	move := resp.NewRequest(slices.Concat([][]byte{nonBlocking(spec)}, args[1:last])...)
	q := j.popQuarry(spec, args[1:2], func([]byte) resp.Reply {
		return j.Run(j.router.commands.Lookup(move.Args), move)
	})
	q.immediate = j.pipeline.profile.Protocol.Null()
	q.malformed = j.badTimeout(spec, args) || slices.ContainsFunc(args[3:last], func(end []byte) bool { return !isListEnd(end) })
	return q
}

// popQuarry pops from the first key that has an element to spare: one for each
// waiter ahead is left alone. pop answers null if the key is empty after all.
func (j *Job) popQuarry(spec *command.Spec, keys [][]byte, pop func(key []byte) resp.Reply) *quarry {
	q := &quarry{keys: keys, measure: "LLEN"}
	if popsSortedSets(spec) {
		q.measure = "ZCARD"
	}
	q.purposes = slices.Repeat([]string{q.measure}, len(keys))
	take := func(key int, length resp.Reply, ahead int) resp.Reply {
		if elementsIn(length) <= int64(ahead) {
			return nil
		}
		if reply := pop(keys[key]); !reply.IsNull() {
			return reply
		}
		return nil
	}

	q.first = func(a *arrival) resp.Reply {
		lengths := make([]*future, len(keys))
		for i, key := range keys {
			lengths[i] = j.send(resp.NewRequest([]byte(q.measure), key))
		}
		// Redis checks the rights to all keys before it pops from any.
		for _, length := range lengths {
			if reply := length.wait(); reply.HasCode("NOPERM") && !deniedCommand(reply) {
				return reply
			}
		}
		for i, key := range keys {
			length := lengths[i].reply
			if length.IsError() && !deniedCommand(length) {
				return length
			}
			waiters := func() int { return j.router.shared.lines.length(j.lineName(key, q.measure)) }
			j.renewDeadline() // a later key's node may have used it up
			if spare := elementsIn(length) - int64(waiters()); spare > 0 && a != nil && a.giveWay(i, spare) {
				j.renewDeadline()
				length = j.Do(resp.NewRequest([]byte(q.measure), key))
			}
			if reply := take(i, length, waiters()); reply != nil {
				return reply
			}
		}
		return nil
	}
	q.again = func(lengths []resp.Reply, ahead func(key int) int) resp.Reply {
		for i, length := range lengths {
			if j.interrupted() {
				break
			}
			if reply := take(i, length, ahead(i)); reply != nil {
				return reply
			}
		}
		return nil
	}
	return q
}
