package core

import (
	"bytes"
	"slices"
	"time"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/reactor"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/internal/scriptcache"
)

// KeylessScriptSlot is the slot whose master runs the scripts that declare no key.
const KeylessScriptSlot = 0

// reloadMethod is how a node comes by a script that it lacks. Each needs a
// right, and a user without it falls back to the next.
type reloadMethod uint8

const (
	reloadWhenMissing reloadMethod = iota // SCRIPT EXISTS first, and EVAL if it said no
	reloadAlways                          // EVAL in place of every EVALSHA
	reloadNever
)

// reloadState is what a router has learnt about giving nodes scripts and functions.
type reloadState struct {
	methods   map[string]learntMethod // by user
	functions map[*backend.Link]map[string]bool
	unguarded map[string]time.Duration // by user: until when; see encodeGuard
}

func newReloadState() reloadState {
	return reloadState{methods: map[string]learntMethod{}, functions: map[*backend.Link]map[string]bool{}, unguarded: map[string]time.Duration{}}
}

type learntMethod struct {
	method  reloadMethod
	expires time.Duration
}

// scriptUse is the script or function that a call runs.
//
// A script can write and then return any error, NOSCRIPT included. So a call is
// repeated only on the word of a probe, which goes ahead of it in its batch.
type scriptUse struct {
	cached   *scriptcache.Script // what an EVALSHA names, if the proxy has it
	learnt   *scriptcache.Script // what an EVAL added to the cache
	function string              // what an FCALL names

	missing    bool // a node lacked the cached script
	inlined    bool // the attempt under way carries its body
	migrating  bool // its slot is, so a migration guard would keep it from running
	awaitsCopy bool // waiting while the function is copied
}

func (r *Router) newScriptUse(spec *command.Spec, args [][]byte) *scriptUse {
	switch spec.Name {
	case "eval", "eval_ro":
		// Learnt before the reply, for an EVALSHA that follows in the same pipeline.
		return &scriptUse{learnt: r.LearnScript(args[1])}
	case "evalsha", "evalsha_ro":
		return &scriptUse{cached: r.Shared.Scripts.Find(args[1])}
	}
	return &scriptUse{function: string(args[1])}
}

// LearnScript keeps a script for the nodes that lack it.
func (r *Router) LearnScript(body []byte) *scriptcache.Script {
	return r.Shared.Scripts.Add(body, int(r.Settings.Limits.ScriptCache))
}

// SelfContained returns a request that runs alike on any node: an EVALSHA whose
// script is cached becomes an EVAL. It learns the script of an EVAL.
func (r *Router) SelfContained(spec *command.Spec, request *resp.Request) *resp.Request {
	if spec.Shape == command.Script {
		if script := r.newScriptUse(spec, request.Args).cached; script != nil {
			return withBody(request.Frame, script, spec.ReadOnly)
		}
	}
	return request
}

// withBody turns the frame of an EVALSHA into an EVAL.
func withBody(frame resp.Reply, script *scriptcache.Script, readOnly bool) *resp.Request {
	args := [][]byte{[]byte("EVAL"), script.Body}
	if readOnly {
		args[0] = []byte("EVAL_RO")
	}
	for _, arg := range frame.Elements()[len(args):] {
		args = append(args, arg.Text())
	}
	return resp.NewRequest(args...)
}

func (p *Pipeline) reloadMethod() reloadMethod {
	if learnt := p.Router.reloads.methods[p.Profile.User]; p.Router.Loop.Now() < learnt.expires {
		return learnt.method
	}
	return reloadWhenMissing
}

func (p *Pipeline) fallBackTo(method reloadMethod) {
	r := p.Router
	r.reloads.methods[p.Profile.User] = learntMethod{max(method, p.reloadMethod()), r.Loop.Now() + DenialMemory}
}

// scriptBatchable reports whether a script is sure to be there when its batch
// runs, and to act as it would alone.
func (c *call) scriptBatchable() bool {
	if c != c.queue.calls.First() && !c.queue.pipeline.mayGuard() {
		return false
	}
	if c.script.function == "" {
		return true
	}
	if c.script.awaitsCopy || c.queue.slot == NoSlot {
		return false
	}
	link, err := c.queue.batchLink()
	return err == nil && c.queue.pipeline.Router.reloads.functions[link][c.script.function]
}

// encodeScript writes a member that runs a script, with what ensures that the
// node has it: a probe if it is alone, else the body, once per batch.
func (b *batch) encodeScript(c *call, out *reactor.Conn) {
	use, p, alone := c.script, b.queue.pipeline, len(b.members) == 1
	var probe *resp.Request
	use.inlined = false
	b.followScript()
	switch method := p.reloadMethod(); {
	case use.function != "":
		if alone && !p.Router.reloads.functions[b.link][use.function] {
			probe = FunctionProbe(use.function, c.writes)
		}
	case use.cached == nil || method == reloadNever:
	case alone && method == reloadWhenMissing && !use.missing:
		probe = resp.Command("SCRIPT", "EXISTS", use.cached.SHA())
	default:
		use.inlined = !slices.ContainsFunc(b.members[:slices.Index(b.members, c)], func(earlier *call) bool {
			return earlier.script != nil && earlier.script.cached == use.cached && earlier.script.inlined
		})
	}
	if b.probed = probe != nil; b.probed {
		out.Write(probe.Frame)
		b.expected++
	}
	if use.inlined {
		out.Write(withBody(c.frame, use.cached, !c.writes).Frame)
	} else {
		out.Write(c.frame)
	}
}

// reloading acts on the reply to a member that runs a script, and on its probe's
// if it had one. It reports whether the call waits for another attempt.
func (b *batch) reloading(c *call, probe, reply resp.Reply) bool {
	use := c.script
	switch {
	case use == nil:
		return false
	case use.function != "":
		return b.reloadingFunction(c, probe, reply)
	case reply.HasCode("NOSCRIPT") && string(probe.Children()) == ":0\r\n":
		use.missing = true
	case b.unopened && b.deniedReload(c, reply):
	case b.unopened && b.deniedReload(c, probe):
		return false
	default:
		return false
	}
	b.queue.refuse(c, Refusal{})
	return true
}

// deniedReload reports, and remembers, that a node rejected not the client's
// EVALSHA but what the proxy sent with it or for it.
func (b *batch) deniedReload(c *call, rejection resp.Reply) bool {
	if !rejection.HasCode("NOPERM") && !bytes.HasPrefix(rejection, []byte("-ERR unknown command")) {
		return false
	}
	names := func(command string) bool {
		text := bytes.ToLower(rejection)
		return bytes.Contains(text, []byte("'"+command)) || bytes.Contains(text, []byte("`"+command))
	}
	switch {
	case c.script.inlined && names("eval"):
		b.queue.pipeline.fallBackTo(reloadNever)
	case c.script.cached != nil && b.probed && names("script"):
		b.queue.pipeline.fallBackTo(reloadAlways)
	default:
		return false
	}
	return true
}

// scriptRejections start the errors after which a server has not kept an EVAL's script.
var scriptRejections = []string{
	"-NOPERM ", "-ERR Error compiling script", "-ERR Number of keys can't", "-ERR value is not an integer or out of range\r",
	"-ERR Invalid script shebang", "-ERR Invalid engine in script shebang", "-ERR Unexpected engine in script shebang",
	"-ERR Unexpected flag in script shebang", "-ERR Unknown lua shebang option",
}

// forgetIfRejected undoes the learning of a script that the node would not take.
func (use *scriptUse) forgetIfRejected(r *Router, reply resp.Reply) {
	if use.learnt != nil && slices.ContainsFunc(scriptRejections, func(start string) bool { return bytes.HasPrefix(reply, []byte(start)) }) {
		r.Shared.Scripts.Remove(use.learnt)
	}
}
