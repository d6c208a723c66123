package router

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

const (
	// The master of this slot runs the scripts that declare no key.
	keylessScriptSlot = 0
	// How long a user is taken to lack a right after a node denied it.
	denialMemory = time.Minute
)

// supplyMethod is how a node comes by a script that it lacks. Each needs a
// right, and a user without it falls back to the next.
type supplyMethod uint8

const (
	supplyWhenMissing supplyMethod = iota // SCRIPT EXISTS first, and EVAL if it said no
	supplyAlways                          // EVAL in place of every EVALSHA
	supplyNever
)

// supplyState is what a router has learnt about giving nodes scripts and functions.
type supplyState struct {
	methods   map[string]learntMethod // by user
	functions map[*backend.Link]map[string]bool
	unfenced  map[string]time.Duration // by user: until when; see encodeFence
}

type learntMethod struct {
	method  supplyMethod
	expires time.Duration
}

// scriptUse is the script or function that a call runs.
//
// A script can write and then return any error, NOSCRIPT included. So a call is
// repeated only on the word of a probe, which goes ahead of it in its envelope.
type scriptUse struct {
	cached   *scriptcache.Script // what an EVALSHA names, if the proxy has it
	learnt   *scriptcache.Script // what an EVAL added to the cache
	function string              // what an FCALL names

	missing    bool // a node lacked the cached script
	inlined    bool // the attempt under way carries its body
	migrating  bool // its slot is, so a fence would keep it from running
	awaitsCopy bool // held while the function is copied
}

func (r *Router) newScriptUse(spec *command.Spec, args [][]byte) *scriptUse {
	switch spec.Name {
	case "eval", "eval_ro":
		// Learnt before the reply, for an EVALSHA that follows in the same pipeline.
		return &scriptUse{learnt: r.learnScript(args[1])}
	case "evalsha", "evalsha_ro":
		return &scriptUse{cached: r.shared.scripts.Find(args[1])}
	}
	return &scriptUse{function: string(args[1])}
}

func (r *Router) learnScript(body []byte) *scriptcache.Script {
	return r.shared.scripts.Add(body, int(r.settings.Limits.ScriptCache))
}

// selfContained returns a request that runs alike on any node: an EVALSHA whose
// script is cached becomes an EVAL. It learns the script of an EVAL.
func (r *Router) selfContained(spec *command.Spec, request *resp.Request) *resp.Request {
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

func (p *Pipeline) supplyMethod() supplyMethod {
	if learnt := p.router.supply.methods[p.profile.User]; p.router.loop.Now() < learnt.expires {
		return learnt.method
	}
	return supplyWhenMissing
}

func (p *Pipeline) fallBackTo(method supplyMethod) {
	r := p.router
	if r.supply.methods == nil {
		r.supply.methods = map[string]learntMethod{}
	}
	r.supply.methods[p.profile.User] = learntMethod{max(method, p.supplyMethod()), r.loop.Now() + denialMemory}
}

// scriptBatchable reports whether a script is sure to be there when its batch
// runs, and to act as it would alone.
func (c *call) scriptBatchable() bool {
	if c != c.lane.first && !c.lane.pipeline.mayFence() {
		return false
	}
	if c.script.function == "" {
		return true
	}
	if c.script.awaitsCopy || c.lane.slot == noSlot {
		return false
	}
	link, err := c.lane.batchLink()
	return err == nil && c.lane.pipeline.router.supply.functions[link][c.script.function]
}

// encodeScript writes a member that runs a script, with what ensures that the
// node has it: a probe if it is alone, else the body, once per envelope.
func (e *envelope) encodeScript(c *call, out *reactor.Conn) {
	use, p, alone := c.script, e.lane.pipeline, len(e.members) == 1
	var probe *resp.Request
	use.inlined = false
	e.followScript()
	switch method := p.supplyMethod(); {
	case use.function != "":
		if alone && !p.router.supply.functions[e.link][use.function] {
			probe = functionProbe(use.function, c.writes)
		}
	case use.cached == nil || method == supplyNever:
	case alone && method == supplyWhenMissing && !use.missing:
		probe = resp.Command("SCRIPT", "EXISTS", use.cached.SHA())
	default:
		use.inlined = !slices.ContainsFunc(e.members[:slices.Index(e.members, c)], func(earlier *call) bool {
			return earlier.script != nil && earlier.script.cached == use.cached && earlier.script.inlined
		})
	}
	if e.probed = probe != nil; e.probed {
		out.Write(probe.Frame)
		e.expected++
	}
	if use.inlined {
		out.Write(withBody(c.frame, use.cached, !c.writes).Frame)
	} else {
		out.Write(c.frame)
	}
}

// supplied acts on the reply to a member that runs a script, and on its probe's
// if it had one. It reports whether the call is held for another attempt.
func (e *envelope) supplied(c *call, probe, reply resp.Reply) bool {
	use := c.script
	switch {
	case use == nil:
		return false
	case use.function != "":
		return e.functionSupplied(c, probe, reply)
	case reply.HasCode("NOSCRIPT") && string(probe.Children()) == ":0\r\n":
		use.missing = true
	case e.unopened && e.deniedSupply(c, reply):
	case e.unopened && e.deniedSupply(c, probe):
		return false
	default:
		return false
	}
	e.lane.refuse(c, refusal{})
	return true
}

// deniedSupply reports, and remembers, that a node rejected not the client's
// EVALSHA but what the proxy sent with it or for it.
func (e *envelope) deniedSupply(c *call, rejection resp.Reply) bool {
	if !rejection.HasCode("NOPERM") && !bytes.HasPrefix(rejection, []byte("-ERR unknown command")) {
		return false
	}
	names := func(command string) bool {
		text := bytes.ToLower(rejection)
		return bytes.Contains(text, []byte("'"+command)) || bytes.Contains(text, []byte("`"+command))
	}
	switch {
	case c.script.inlined && names("eval"):
		e.lane.pipeline.fallBackTo(supplyNever)
	case c.script.cached != nil && e.probed && names("script"):
		e.lane.pipeline.fallBackTo(supplyAlways)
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
		r.shared.scripts.Remove(use.learnt)
	}
}
