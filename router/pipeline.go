package router

import (
	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/core"
)

// Receiver gets the one reply to a command, never from within the call that
// sent it. The bytes are valid only during Answer.
type Receiver interface{ Answer(reply resp.Reply) }

// SlowReceiver is a Receiver that hears, just before Answer, that its command
// took observe.slow_threshold or longer.
type SlowReceiver interface {
	// Slow gets the request that was answered last, valid only during the call,
	// and the number of the command's arguments that went in other requests.
	Slow(frame []byte, elsewhere int, node string)
}

// Pipeline is one client's commands on their way through the cluster. Those on
// one slot take effect in the order sent; replies come in any order.
type Pipeline struct {
	core   *core.Pipeline
	router *Router
}

// NewPipeline starts a client's pipeline, which must be closed.
func (r *Router) NewPipeline(identity backend.Identity) *Pipeline {
	return &Pipeline{core: r.core.NewPipeline(identity), router: r}
}

// Close says that no more commands will come. Those under way still finish.
func (p *Pipeline) Close() { p.core.Close() }

// Forward sends a command that needs no more than redirects and retries, or one
// piece per slot. It reports false, having done nothing, for any other: that
// one needs a Job, and Job.Run.
func (p *Pipeline) Forward(spec *command.Spec, request *resp.Request, to Receiver) bool {
	return p.core.Forward(spec, request, to)
}

// Identity is who the client is to the nodes.
func (p *Pipeline) Identity() backend.Identity { return p.core.Identity() }

// SetReadFrom chooses the nodes that answer this client's reads.
func (p *Pipeline) SetReadFrom(mode config.ReadFrom) { p.core.SetReadFrom(mode) }

// SetCaching says whether the reads of the commands that follow are tracked.
func (p *Pipeline) SetCaching(on bool) { p.core.Caching = on }

// Gathered is the size of the replies to pieces of commands that await the rest.
func (p *Pipeline) Gathered() int { return p.core.Unmerged() }

// OnPanic has drop called, to close the client, if work on its behalf panics.
func (p *Pipeline) OnPanic(drop func()) { p.core.OnPanic(drop) }

// Permitted reports that a command needs no Job.Permit before it runs.
func (p *Pipeline) Permitted(spec *command.Spec, args [][]byte) bool {
	return p.router.rights.Permitted(p.core, spec, args)
}
