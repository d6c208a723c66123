package chaos

import (
	"crypto/sha1"
	"fmt"
	"math/rand/v2"
	"strconv"

	"github.com/slotway/slotway/test/harness"
)

const (
	appendScript  = "return {ARGV[1], redis.call('append', KEYS[1], ARGV[2]), redis.call('append', KEYS[2], ARGV[3])}"
	swapScript    = "return {ARGV[1], redis.call('getset', KEYS[1], ARGV[2])}"
	keylessScript = "return {ARGV[1]}"
)

// workload makes up one client's operations.
type workload struct {
	client     int
	random     *rand.Rand
	operations int
	tokens     int
	scriptSent map[string]bool // on this connection
}

// burst returns a pipeline. Some stay on one slot or one key, which the proxy
// sends in different ways.
func (w *workload) burst(generation int) []*operation {
	ops := make([]*operation, 1+w.random.IntN(24))
	focus, spread := w.anyKey(generation), w.random.IntN(3)
	for i := range ops {
		switch k := w.anyKey(generation); {
		case spread == 0:
			ops[i] = w.onOneKey(focus)
		case w.random.IntN(2) == 0:
			ops[i] = w.onOneKey(key{generation, pick(spread == 1, focus.tag, k.tag), k.index})
		default:
			ops[i] = w.onSeveralKeys(pick(spread == 1, focus, k))
		}
	}
	return ops
}

// reads returns a pipeline without writes.
func (w *workload) reads(generation int) []*operation {
	ops := make([]*operation, 1+w.random.IntN(8))
	for i := range ops {
		ops[i] = w.newOperation()
		k := w.anyKey(generation)
		w.mget(ops[i], k.sibling(firstLog), k.sibling(secondLog), w.anyKey(generation).sibling(firstRegister))
	}
	return ops
}

func pick[T any](first bool, a, b T) T {
	if first {
		return a
	}
	return b
}

func (w *workload) anyKey(generation int) key {
	return key{generation, w.random.IntN(len(tags)), w.random.IntN(keysPerTag)}
}

func (w *workload) onOneKey(k key) *operation {
	op := w.newOperation()
	switch choice := w.random.IntN(6); {
	case choice < 2:
		w.access(op, k, get)
		op.add("GET", k.String())
	case k.isLog():
		op.add("APPEND", k.String(), w.access(op, k, appendTo))
	case choice == 2:
		w.access(op, k, take)
		op.add("GETDEL", k.String())
	case choice == 3:
		w.script(op, swapScript, swap, k)
	default:
		op.add("SET", k.String(), w.access(op, k, swap), "GET")
	}
	return op
}

func (w *workload) onSeveralKeys(k key) *operation {
	op := w.newOperation()
	logs := []key{k.sibling(firstLog), k.sibling(secondLog)}
	elsewhere := w.anyKey(k.generation)
	elsewhere.tag = (k.tag + 1 + w.random.IntN(len(tags)-1)) % len(tags)
	switch w.random.IntN(16) {
	case 0, 1, 2:
		w.mget(op, logs...)
	case 3, 4, 5:
		w.mget(op, logs[0], elsewhere, logs[1], k.sibling(firstRegister))
	case 6:
		w.mset(op, k.sibling(firstRegister), k.sibling(secondRegister))
	case 7, 8:
		w.mset(op, k.sibling(firstRegister), elsewhere.sibling(secondRegister))
	case 9, 10, 11:
		op.add("MULTI")
		op.add("APPEND", logs[0].String(), w.access(op, logs[0], appendTo))
		op.add("GETSET", k.sibling(secondRegister).String(), w.access(op, k.sibling(secondRegister), swap))
		op.add("APPEND", logs[1].String(), w.access(op, logs[1], appendTo))
		op.add("EXEC")
	case 12, 13:
		w.script(op, appendScript, appendTo, logs...)
	case 14:
		w.script(op, keylessScript, get) // a barrier
	default:
		op.echo = w.newToken()
		op.add("ECHO", op.echo) // answered by the proxy, in its turn
	}
	return op
}

func (w *workload) mget(op *operation, keys ...key) {
	command := []string{"MGET"}
	for _, k := range keys {
		w.access(op, k, get)
		command = append(command, k.String())
	}
	op.add(command...)
}

func (w *workload) mset(op *operation, keys ...key) {
	command := []string{"MSET"}
	for _, k := range keys {
		command = append(command, k.String(), w.access(op, k, set))
	}
	op.add(command...)
}

// script sends a body once per connection, so the proxy must supply it to the other nodes.
func (w *workload) script(op *operation, body string, does action, keys ...key) {
	command := []string{"EVAL", body, strconv.Itoa(len(keys))}
	if w.scriptSent[body] {
		command[0], command[1] = "EVALSHA", fmt.Sprintf("%x", sha1.Sum([]byte(body)))
	}
	w.scriptSent[body] = true
	op.echo = w.newToken()
	args := []string{op.echo}
	for _, k := range keys {
		command, args = append(command, k.String()), append(args, w.access(op, k, does))
	}
	op.add(append(command, args...)...)
}

func (w *workload) newOperation() *operation {
	w.operations++
	return &operation{client: w.client, number: w.operations}
}

func (w *workload) newToken() string {
	w.tokens++
	return fmt.Sprintf("%d.%x%s", w.client, w.tokens, tokenEnd)
}

// access notes what op does to k, and returns the token that it writes.
func (w *workload) access(op *operation, k key, does action) string {
	a := &access{op: op, key: k, action: does}
	if does != get && does != take {
		a.token = w.newToken()
	}
	op.accesses = append(op.accesses, a)
	return a.token
}

func (o *operation) add(command ...string) { o.commands = append(o.commands, command) }

// record takes the reply to each of the operation's commands.
func (o *operation) record(replies []harness.Reply) {
	last := len(replies) - 1
	reply, fits := replies[last], true
	for i, queued := range replies[:last] {
		fits = fits && queued.Raw == pick(i == 0, "+OK\r\n", "+QUEUED\r\n")
	}
	o.outcome, o.failure = unknown, ""
	switch {
	case !fits:
	case reply.IsError():
		o.failure = reply.Text
		if errorCode(reply.Text) == "UNAVAILABLE" {
			o.outcome = notRun
		}
	default:
		if fits = o.recordResults(reply); fits {
			o.outcome = answered
		}
	}
	if !fits {
		o.misfit = fmt.Sprint(replies)
	}
}

func (o *operation) recordResults(reply harness.Reply) (fits bool) {
	results := []harness.Reply{reply}
	switch o.commands[0][0] {
	case "MSET":
		return reply.Raw == "+OK\r\n"
	case "MGET", "MULTI", "EVAL", "EVALSHA":
		results = reply.Elems
	}
	if o.echo != "" {
		if len(results) == 0 || results[0].Text != o.echo {
			return false
		}
		results = results[1:]
	}
	if len(results) != len(o.accesses) {
		return false
	}
	for i, a := range o.accesses {
		switch result := results[i]; {
		case a.action == appendTo && result.Kind == ':':
			a.length = result.Int()
		case a.action != appendTo && (result.Kind == '$' || result.Kind == '_'):
			a.saw = result.Text
		default:
			return false
		}
	}
	return true
}
