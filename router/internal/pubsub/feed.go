package pubsub

import (
	"bytes"
	"time"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/reactor"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/core"
	"github.com/slotway/slotway/router/internal/outcome"
)

const (
	feedHeartbeat = 500 * time.Millisecond
	// A node that owes a feed an answer for this long is taken to be frozen.
	feedPatience = time.Second
)

// feed is a hub's RESP3 connection to one node.
//
// A subscribing command gets a reply only if it fails, so HELLO follows each
// one. HELLO needs no rights; its reply ends the command, shows that the node
// lives, and gives the node's role at that point in the stream.
type feed struct {
	hub     *hub
	node    *backend.Node
	link    *backend.Link
	topics  map[*topic]*feedCommand // with the command that subscribed
	owed    []*feedCommand
	id      string // tells its markers from other feeds'
	markers map[*topic]string

	heard         time.Duration // or when it began to owe an answer
	answered      bool          // ever
	replica       bool
	notifies      bool // it has carried a topic that may have notifications
	notifications []notification
	ownership     ownership
}

// feedCommand is a change of subscriptions or, without a verb, any requests before the HELLO.
type feedCommand struct {
	feed     *feed
	verb     string
	topics   []*topic
	requests []*resp.Request
	then     func(*feedCommand) // hears the outcome, if set
	waiter   *reactor.Task      // nil if the hub sent it of its own accord

	done    bool
	refusal resp.Reply // from the node
	cause   error      // why there was no answer
}

// Encode implements backend.Request. Whatever comes back goes to feed.received.
func (c *feedCommand) Encode(out *reactor.Conn) int {
	if c.verb != "" {
		words := []string{c.verb}
		for _, t := range c.topics {
			if t.kind != monitorTopic {
				words = append(words, t.name)
			}
		}
		out.Write(resp.Command(words...).Frame)
	}
	for _, request := range c.requests {
		out.Write(request.Frame)
	}
	out.Write(core.HelloRequest.Frame)
	return 0
}

// Replied implements backend.Request.
func (*feedCommand) Replied(resp.Reply) {}

// Failed implements backend.Request. A link that stays open has dropped the
// command unsent, which would put the answers out of step.
func (c *feedCommand) Failed(cause error, _ bool) {
	if !c.feed.link.Closed() {
		c.feed.close(cause)
	}
}

func (f *feed) now() time.Duration { return f.hub.router.Loop.Now() }

// silence is how long the node has owed an answer and sent nothing.
func (f *feed) silence() time.Duration {
	if len(f.owed) == 0 {
		return 0
	}
	return f.now() - f.heard
}

// lively reports an open feed whose node answers. f may be nil.
func (f *feed) lively() bool {
	return f != nil && f.answered && !f.link.Closed() && f.silence() < feedPatience
}

// serves reports that the node has confirmed t, and is lively. f may be nil.
func (f *feed) serves(t *topic) bool { return f.lively() && f.topics[t] != nil && f.topics[t].done }

func (f *feed) send(c *feedCommand) *feedCommand {
	if len(f.owed) == 0 {
		f.heard = f.now()
	}
	c.feed, f.owed = f, append(f.owed, c)
	f.link.Send(c)
	return c
}

// subscribe takes topics that one command can name.
func (f *feed) subscribe(topics []*topic, waiter *reactor.Task) *feedCommand {
	c := &feedCommand{verb: vocabulary[topics[0].kind].subscribe, topics: topics, waiter: waiter}
	for _, t := range topics {
		if f.topics[t] == nil {
			f.topics[t] = c
		}
		f.notifies = f.notifies || t.nodeLocal && t.kind != monitorTopic
	}
	return f.send(c)
}

func (f *feed) unsubscribe(t *topic) {
	if f.topics[t] == nil || f.link.Closed() {
		return
	}
	delete(f.topics, t)
	if t.kind == monitorTopic {
		f.close(outcome.ErrLinkClosed)
		return
	}
	t.unsubscribing++
	f.remark(t)
	f.send(&feedCommand{verb: vocabulary[t.kind].unsubscribe, topics: []*topic{t}, then: func(*feedCommand) { f.hub.unsubscribed(t) }})
}

// catchUp waits until all that the node has sent so far is here. It reports
// false if the node does not answer. f may be nil.
func (f *feed) catchUp(task *reactor.Task) bool {
	if !f.lively() {
		return false
	}
	c := f.send(&feedCommand{waiter: task})
	deadline := f.now() + f.hub.router.Settings.Timeout
	for !c.done && f.lively() && f.now() < deadline {
		task.WaitUntil(f.now()+hubTick, func() bool { return c.done })
	}
	return c.done && c.cause == nil
}

func (f *feed) received(frame resp.Reply) {
	f.heard = f.now()
	switch kind := frame.Kind(); {
	case kind == '>':
		f.pushed(frame)
	case kind == '+':
		if line := monitorLine(frame); line != nil && !f.replica {
			f.hub.deliver(monitorTopic, nil, line)
		}
	case len(f.owed) == 0:
		f.close(outcome.ErrLinkClosed)
	case frame.IsError():
		f.owed[0].refusal = bytes.Clone(frame)
	case !frame.IsAggregate():
		f.listed(frame)
	default:
		f.greeted(frame)
	}
}

func (f *feed) pushed(frame resp.Reply) {
	switch m := parseMessage(frame); string(m.verb) {
	case "smessage":
		if t := f.hub.topics[shardTopic][string(m.name)]; f.topics[t] != nil && f.topics[t].done {
			t.deliver(frame)
		}
	case "sunsubscribe":
		f.evicted(string(m.name))
	case "message", "pmessage":
		if !isNotificationChannel(m.channel) {
			f.hub.broadcast(f, frame)
		} else if payload, marked := bytes.CutPrefix(m.payload.Text(), []byte(broadcastMark)); marked {
			f.hub.broadcast(f, resp.AppendBulk(bytes.Clone(frame[:len(frame)-len(m.payload)]), payload))
		} else {
			f.notified(m, frame)
		}
	}
}

// evicted follows a shard channel that the node has given up with its slot.
func (f *feed) evicted(channel string) {
	if len(f.owed) > 0 && f.owed[0].verb == vocabulary[shardTopic].unsubscribe && f.owed[0].topics[0].name == channel {
		return
	}
	h := f.hub
	if t := h.topics[shardTopic][channel]; f.topics[t] != nil {
		delete(f.topics, t)
		f.remark(t)
		h.audience.place(t, nil)
		h.router.Refresh()
		h.reviewSoon()
	}
}

func (f *feed) greeted(hello resp.Reply) {
	f.answered = true
	if replica := core.IsReplica(hello); replica != f.replica {
		f.replica = replica
		f.hub.router.Refresh()
	}
	c := f.owed[0]
	f.owed[0], f.owed = nil, f.owed[1:]
	f.finish(c)
	f.releaseNotifications()
}

func (f *feed) finish(c *feedCommand) {
	c.done = true
	if c.then != nil {
		c.then(c)
	}
	if c.waiter != nil {
		c.waiter.Wake()
	}
	if len(c.topics) == 0 || c.verb != vocabulary[c.topics[0].kind].subscribe {
		return
	}
	if c.refusal != nil || c.cause != nil {
		for _, t := range c.topics {
			if f.topics[t] == c {
				delete(f.topics, t)
			}
		}
	}
	f.hub.subscribed(f, c)
	if c.waiter == nil {
		c.topics = nil // one that lasts must not keep the others alive
	}
}

func (f *feed) close(cause error) {
	f.link.Close()
	f.lost(cause)
}

func (f *feed) lost(cause error) {
	owed := f.owed
	f.owed = nil
	for _, c := range owed {
		c.cause, c.refusal = cause, outcome.ReplyOf(nil, core.LastingRejection(cause))
		f.finish(c)
	}
	f.hub.forget(f, cause)
	f.releaseNotifications()
}
