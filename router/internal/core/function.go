package core

import (
	"bytes"
	"errors"
	"maps"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/resp"
)

var (
	// FunctionNotFound is a node's reply to a call of a function that it lacks.
	FunctionNotFound = resp.Error("ERR Function not found")
	// ErrCopyingFunctions is why an FCALL waits.
	ErrCopyingFunctions = errors.New("the node's functions are being brought up to date")
)

// FunctionProbe is a call that runs nothing: a node looks the function up
// before it objects to the number of keys.
func FunctionProbe(name string, writes bool) *resp.Request {
	if writes {
		return resp.Command("FCALL", name, "-1")
	}
	return resp.Command("FCALL_RO", name, "-1")
}

// ProvesFunction reads the reply to a FunctionProbe.
func ProvesFunction(probe resp.Reply) bool {
	return bytes.HasPrefix(probe, []byte("-ERR Number of keys"))
}

// HasFunction reports that the node at the end of link is known to have a function.
func (r *Router) HasFunction(link *backend.Link, name string) bool {
	return r.reloads.functions[link][name]
}

// NoteFunction records that it has.
func (r *Router) NoteFunction(link *backend.Link, name string) {
	s := &r.reloads
	if s.functions[link] == nil {
		maps.DeleteFunc(s.functions, func(old *backend.Link, _ map[string]bool) bool { return old.Closed() })
		s.functions[link] = map[string]bool{}
	}
	s.functions[link][name] = true
}

// reloadingFunction keeps back an FCALL that failed for want of its function, and
// with it the rest of its queue, while the node is given the missing libraries.
func (b *batch) reloadingFunction(c *call, probe, reply resp.Reply) bool {
	q, use := b.queue, c.script
	r := q.pipeline.Router
	if ProvesFunction(probe) {
		r.NoteFunction(b.link, use.function)
		return false
	}
	if !bytes.Equal(reply, FunctionNotFound) {
		return false
	}
	delete(r.reloads.functions[b.link], use.function)
	if len(b.members) > 1 {
		return false // later commands have run
	}
	provedMissing, target := bytes.Equal(probe, FunctionNotFound), b.link.Node()
	use.awaitsCopy = true
	q.refuse(c, Refusal{})

	var err error
	r.Background(q.pipeline.Identity(), func(j *Job) { err = r.Features.ReloadFunction(j, target, use.function, provedMissing) }, func() {
		// The call may have expired, and its struct be another's by now.
		if use.awaitsCopy = false; c.script == use && err != nil {
			q.finish(c, nil, err)
		}
	})
	return true
}
