package router_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/slotway/slotway/internal/resp"
)

// history is what the clients asked and heard, and what the nodes wrote. A moment
// in it is the number of writes so far.
type history struct {
	operations []*operation // in the order sent
	writes     []write
}

// operation is a request and its fate.
type operation struct {
	*request
	client             int
	name               string // unique, and the value of all that it writes
	reply              resp.Reply
	sentAt, answeredAt int
}

// write is a node's change to one key.
type write struct {
	key string
	by  *operation
	// stray: the proxy had given it up, with its link or at its time-out. Its
	// reply is UNKNOWN, which lets a stalled node run it at any later time.
	stray bool
}

func (o *operation) String() string {
	return fmt.Sprintf("%s (client%d %s)", o.name, o.client, o.request)
}

func (o *operation) writtenKeys() (keys []string) {
	for _, command := range o.commands {
		if command.writes() {
			keys = append(keys, command.keys()...)
		}
	}
	return keys
}

// check returns the first broken promise.
func (h *history) check() error {
	for _, o := range h.operations {
		if o.reply == nil {
			return fmt.Errorf("%s got no reply", o)
		}
		if err := h.checkOperation(o); err != nil {
			return fmt.Errorf("%s got %s, but %w", o, showReply(o.reply), err)
		}
	}
	return nil
}

func (h *history) checkOperation(o *operation) error {
	ran := map[string]int{} // by key: the moment before
	for at, w := range h.writes {
		if w.by != o {
			continue
		}
		if _, twice := ran[w.key]; twice {
			return fmt.Errorf("it wrote %s twice", w.key)
		}
		ran[w.key] = at
		if first, last := h.window(o, slotOf(w.key)); w.stray && !o.reply.HasCode("UNKNOWN") {
			return fmt.Errorf("it wrote %s after the proxy had given it up", w.key)
		} else if !w.stray && (at < first || at >= last) {
			return fmt.Errorf("it wrote %s out of its client's order", w.key)
		}
	}
	leaks := func(word string) bool { return strings.Contains(string(o.reply), word) }
	switch written := o.writtenKeys(); {
	case slices.ContainsFunc([]string{"MOVED", "ASK", "TRYAGAIN", fmt.Sprint(":", nodePort)}, leaks):
		return errors.New("no redirect may reach a client")
	case o.reply.HasCode("UNAVAILABLE") && len(ran) > 0:
		return errors.New("it ran")
	case o.reply.HasCode("UNAVAILABLE"), o.reply.HasCode("UNKNOWN") && len(written) > 0:
		return nil
	case o.reply.IsError():
		return errors.New("one Redis would not give that error")
	case len(ran) < len(written):
		return errors.New("not all of it ran")
	}
	return h.checkSuccess(o, ran)
}

// window is the first and last moment at which o may take effect on a slot: behind
// its client's earlier writes there, ahead of its later ones, and before its reply.
func (h *history) window(o *operation, slot int) (first, last int) {
	first, last = o.sentAt, o.answeredAt
	for at, w := range h.writes {
		switch {
		case w.by.client != o.client || w.stray || slotOf(w.key) != slot:
		case w.by.name < o.name:
			first = max(first, at+1)
		case w.by.name > o.name:
			last = min(last, at)
		}
	}
	return first, last
}

func (h *history) checkSuccess(o *operation, ran map[string]int) error {
	results := []resp.Reply{o.reply}
	if o.transaction {
		results = o.reply.Elements()
	}
	if len(results) != len(o.commands) {
		return errors.New("that is not one result for each command")
	}
	for i, command := range o.commands {
		var right bool
		switch result := results[i]; command[0] {
		case "GET":
			right = h.couldRead(o, command.keys(), []resp.Reply{result})
		case "MGET":
			right = result.IsAggregate() && h.couldRead(o, command.keys(), result.Elements())
		case "GETSET":
			right = slices.Equal(result, h.valueAt(command[1], ran[command[1]]))
		default:
			right = slices.Equal(result, resp.OK)
		}
		if !right {
			return fmt.Errorf("%s cannot have given that in its turn", command)
		}
	}
	return nil
}

// couldRead reports that each slot had these values at one moment of o's window.
func (h *history) couldRead(o *operation, keys []string, values []resp.Reply) bool {
	if len(values) != len(keys) {
		return false
	}
	heldAt := func(slot, moment int) bool {
		for i, key := range keys {
			if slotOf(key) == slot && !slices.Equal(values[i], h.valueAt(key, moment)) {
				return false
			}
		}
		return true
	}
	for _, key := range keys {
		moment, last := h.window(o, slotOf(key))
		for moment <= last && !heldAt(slotOf(key), moment) {
			moment++
		}
		if moment > last {
			return false
		}
	}
	return true
}

func (h *history) valueAt(key string, moment int) resp.Reply {
	for _, w := range slices.Backward(h.writes[:moment]) {
		if w.key == key {
			return valueReply(w.by.name)
		}
	}
	return null
}
