package audit

import (
	"slices"
	"strings"

	"github.com/slotway/slotway/internal/command"
)

// namesInShape caps how many command names tell one kind of transaction from another.
const namesInShape = 5

// transaction is what one client has watched and queued. MONITOR shows queued
// commands when they run, between the client's MULTI and EXEC lines.
type transaction struct {
	watching bool
	queuing  bool
	names    []string // distinct, in order of first use
	keys     keySet
}

func (a *auditor) followTransaction(client string, spec *command.Spec, keys [][]byte) {
	t := a.transactions[client]
	if t == nil {
		if spec.Name != "watch" && spec.Name != "multi" {
			return
		}
		t = &transaction{}
		a.transactions[client] = t
	}
	switch spec.Name {
	case "watch":
		t.watching = true
		if t.keys.add(keys); t.keys.spansSlots {
			a.note("WATCH", crossSlotTransaction, t.keys)
		}
	case "multi":
		t.queuing = true
	case "exec":
		if t.queuing && t.keys.spansSlots {
			a.note(t.shape(), crossSlotTransaction, t.keys)
		}
		delete(a.transactions, client)
	case "discard", "reset", "quit":
		delete(a.transactions, client)
	case "unwatch":
		if !t.queuing {
			delete(a.transactions, client)
		}
	default:
		t.queue(spec, keys)
	}
}

func (t *transaction) queue(spec *command.Spec, keys [][]byte) {
	if !t.queuing || len(keys) == 0 {
		return
	}
	t.keys.add(keys)
	if name := title(spec); !slices.Contains(t.names, name) {
		t.names = append(t.names, name)
	}
}

// shape reads like "WATCH MULTI HSET RPUSH EXEC".
func (t *transaction) shape() string {
	words := append([]string{"MULTI"}, t.names[:min(len(t.names), namesInShape)]...)
	if len(t.names) > namesInShape {
		words = append(words, "...")
	}
	if t.watching {
		words = slices.Insert(words, 0, "WATCH")
	}
	return strings.Join(append(words, "EXEC"), " ")
}
