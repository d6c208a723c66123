package pubsub

import (
	"maps"
	"math"
	"slices"
	"time"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/reactor"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/core"
)

// Admits reports whether a command may start now. Only more of the same may
// join messages that are under way; all else must wait for them.
func (ps *Client) Admits(spec *command.Spec, args [][]byte) bool {
	slot, underWay := ps.publisher.Run()
	return !underWay || spec == nil ||
		(spec.Name == "publish" || spec.Name == "spublish") && spec.Accepts(len(args)) && core.PublishSlot(args) == slot
}

// Forward sends a PUBLISH or SPUBLISH that Admits has let through. It reports
// false, having done nothing, if other commands must finish first: then use Run.
func (ps *Client) Forward(request *resp.Request, to core.Receiver) bool {
	r, a := ps.pipeline.Router, ps.hubs.audience
	if !ps.publisher.Alone(ps.pipeline) || ps.couldOvertake(request.Args) ||
		a.ChangesPending() && a.changes.concern(ps.pipeline, math.MaxInt64, hearing(request.Args)) {
		return false
	}
	ps.publish(request, to, r.Loop.Now()+r.Settings.Timeout)
	return true
}

// publishInTurn is for a message that Forward has declined.
func (ps *Client) publishInTurn(j *core.Job, args [][]byte) (resp.Reply, error) {
	ps.hubs.audience.awaitChanges(j, hearing(args))
	if ps.couldOvertake(args) {
		ps.hubs.audience.awaitHubs(j, ps.publisher.HeardAt)
		ps.publisher.HeardAt = nil
	}
	published := j.NewFuture()
	ps.publish(resp.NewRequest(args...), published, j.Deadline)
	return published.Wait()
}

// couldOvertake reports that a message would reach this proxy's subscribers over
// another node's connections than the client's last, which may still be unread.
func (ps *Client) couldOvertake(args [][]byte) bool {
	if ps.publisher.HeardAt == nil {
		return false
	}
	slot := core.PublishSlot(args)
	node, _ := ps.pipeline.Router.PublishingNode(slot)
	return node != ps.publisher.HeardAt && ps.hubs.audience.receivers(string(args[1]), slot != core.NoSlot).clients > 0
}

func (ps *Client) publish(request *resp.Request, to core.Receiver, deadline time.Duration) {
	a, args := ps.hubs.audience, request.Args
	channel, sharded := string(args[1]), core.PublishSlot(args) != core.NoSlot
	ps.hubs.keepMapFresh()
	if !sharded && isNotificationChannel(args[1]) {
		request = resp.NewRequest(args[0], args[1], slices.Concat([]byte(broadcastMark), args[2]))
	}
	// Whoever counts before the message leaves is sure to be listening when it arrives.
	own := a.receivers(channel, sharded)
	// A node counts connections, which clients share, so each that is not this proxy's stands for one client at least.
	count := func(connections int64) int64 {
		others := int(connections) - own.hubs
		if others > 0 { // unless the proxy has subscribed meanwhile
			others = min(others, int(connections)-a.receivers(channel, sharded).hubs)
		}
		return int64(own.clients + max(others, 0))
	}
	ps.publisher.Publish(ps.pipeline, core.Message{Request: request, Subscribed: own.clients > 0, Count: count}, to, deadline)
}

// awaitHubs waits until every hub of the proxy has all that node has sent so far,
// and the node all that the hub has to tell. nil stands for every node.
func (a *Audience) awaitHubs(j *core.Job, node *backend.Node) {
	hubs := a.allHubs()
	behind := len(hubs)
	caughtUp := func() { behind--; j.Task.Wake() }
	for _, h := range hubs {
		r := h.router
		r.Loop.Post(func() {
			r.Loop.Go(func(task *reactor.Task) {
				h.remark()
				for _, f := range slices.Collect(maps.Values(h.feeds)) {
					if node == nil || f.node.Addr == node.Addr {
						f.catchUp(task)
					}
				}
				j.Router.Loop.Post(caughtUp)
			})
		})
	}
	j.Task.WaitUntil(j.Now()+j.Router.Settings.Timeout/4, func() bool { return behind == 0 })
}
