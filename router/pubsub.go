package router

import (
	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/pubsub"
	"github.com/slotway/slotway/router/internal/scripts"
)

// Listener is the client behind a PubSub. Either method may close the PubSub.
type Listener interface {
	// Hear gets a message in the client's protocol. The bytes are valid only
	// during the call.
	Hear(frame resp.Reply)
	// Deafened says that a subscription is gone for good.
	Deafened(cause error)
}

// PubSub is one client's subscriptions, its MONITOR and its publications.
type PubSub struct{ client *pubsub.Client }

// NewPubSub starts with no subscriptions. It must be closed.
func (p *Pipeline) NewPubSub(listener Listener) *PubSub {
	return &PubSub{p.router.hubs.NewClient(p.core, listener)}
}

// Counts returns how many subscriptions the client has of each kind.
func (ps *PubSub) Counts() (channels, patterns, shardChannels int) { return ps.client.Counts() }

// Monitoring reports that the client has run MONITOR.
func (ps *PubSub) Monitoring() bool { return ps.client.Monitoring() }

// Close ends every subscription without a word to the client.
func (ps *PubSub) Close() { ps.client.Close() }

// Admits reports whether a command may start now. Only more of the same may
// join publications that are under way; all else must wait for them.
func (ps *PubSub) Admits(spec *command.Spec, args [][]byte) bool { return ps.client.Admits(spec, args) }

// Forward sends a PUBLISH or SPUBLISH that Admits has let through. It reports
// false, having done nothing, if other commands must finish first: then use Run.
func (ps *PubSub) Forward(request *resp.Request, to Receiver) bool {
	return ps.client.Forward(request, to)
}

// Run carries out MONITOR or a pub/sub command, named as in the command table.
// The reply to a change of subscriptions is one frame for each of them, and the
// listener may hear messages as soon as Run has returned.
func (ps *PubSub) Run(j *Job, name string, args [][]byte) resp.Reply {
	return j.reply(ps.client.Run(j.core, name, args))
}

// CatchUp returns once the client has heard all that the nodes have sent for it so far.
func (ps *PubSub) CatchUp(j *Job) { ps.client.CatchUp(j.core) }

// ExpectChanges replaces the commands that the client has sent to change its
// subscriptions, and that are not done yet. It must end up being called with none.
// current may be nil.
func (p *Pipeline) ExpectChanges(commands [][][]byte, current *PubSub) {
	var client *pubsub.Client
	if current != nil {
		client = current.client
	}
	p.router.shared.audience.ExpectChanges(p.core, commands, client)
}

// ChangesPending reports that some client's subscriptions are about to change.
func (r *Router) ChangesPending() bool { return r.shared.audience.ChangesPending() }

// AwaitChanges waits for all changes of subscriptions that have been read by now.
func (j *Job) AwaitChanges() { j.router.shared.audience.AwaitChanges(j.core) }

// MayPublish reports a script whose text speaks of publishing, or any function.
func (r *Router) MayPublish(spec *command.Spec, args [][]byte) bool {
	return scripts.MayPublish(r.core, spec, args)
}
