package pubsub

import (
	"time"

	"github.com/slotway/slotway/internal/glob"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/core"
	"github.com/slotway/slotway/topology"
)

// topicKind is a sort of thing that a client can listen to.
type topicKind uint8

const (
	channelTopic topicKind = iota
	patternTopic
	shardTopic
	monitorTopic
	topicKinds
)

var vocabulary = [topicKinds]struct{ subscribe, unsubscribe string }{
	channelTopic: {"subscribe", "unsubscribe"},
	patternTopic: {"psubscribe", "punsubscribe"},
	shardTopic:   {"ssubscribe", "sunsubscribe"},
	monitorTopic: {subscribe: "monitor"},
}

type topicKey struct {
	kind topicKind
	name string
}

// topic is a subscription that the clients of one hub share.
type topic struct {
	topicKey
	hub       *hub
	slot      int  // core.NoSlot unless it is a shard channel
	nodeLocal bool // each master has messages of its own for it
	listeners map[*Client]struct{}
	users     int           // listeners, and commands that are subscribing
	deafSince time.Duration // zero while every node that it needs serves it

	overlapSince  time.Duration // see hub.place
	unmarkedUntil time.Duration // its user may not subscribe to its markers
	unsubscribing int           // feeds that have yet to confirm it
}

func newTopic(h *hub, key topicKey) *topic {
	t := &topic{topicKey: key, hub: h, slot: core.NoSlot, listeners: map[*Client]struct{}{}}
	switch key.kind {
	case channelTopic:
		t.nodeLocal = isNotificationChannel([]byte(key.name))
	case patternTopic:
		for prefix := range notificationKeys {
			t.nodeLocal = t.nodeLocal || glob.MayStartWith(key.name, prefix)
		}
	case shardTopic:
		t.slot = topology.Slot([]byte(key.name))
	default:
		t.nodeLocal = true
	}
	return t
}

// inCommands groups topics so that one command can name each group.
func inCommands(topics []*topic) [][]*topic {
	type shape struct {
		kind topicKind
		slot int
	}
	var groups [][]*topic
	places := map[shape]int{}
	for _, t := range topics {
		place, found := places[shape{t.kind, t.slot}]
		if !found {
			place, groups = len(groups), append(groups, nil)
			places[shape{t.kind, t.slot}] = place
		}
		groups[place] = append(groups[place], t)
	}
	return groups
}

// deliver passes a RESP3 frame to the listeners. RESP2 differs in its first byte at most.
func (t *topic) deliver(frame resp.Reply) {
	buffers := &t.hub.router.Loop.Buffers
	var asArray resp.Reply
	for ps := range t.listeners {
		if frame[0] != '>' || ps.protocol() == resp.RESP3 {
			ps.listener.Hear(frame)
			continue
		}
		if asArray == nil {
			asArray = buffers.Copy(frame)
			asArray[0] = '*'
		}
		ps.listener.Hear(asArray)
	}
	if asArray != nil {
		buffers.Put(asArray)
	}
}

// abandon tells the listeners that no more will come.
func (t *topic) abandon(cause error) {
	t.followLogins()
	for ps := range t.listeners {
		ps.leave(t)
		ps.listener.Deafened(cause)
	}
}

// followLogins hands the listeners that have logged in anew since they subscribed
// to the hub of their present login. That leaves a gap, so it waits for one.
func (t *topic) followLogins() {
	for ps := range t.listeners {
		if identity := ps.pipeline.Identity(); loginOf(identity) != t.hub.key.login {
			h := t.hub.hub(identity, t.hub.key.monitor)
			next := h.retain(t.topicKey)
			if next.users == 1 {
				h.audience.place(next, nil) // so that publishers wait for it
			}
			ps.leave(t)
			ps.join(next)
			h.release(next)
			h.reviewSoon()
		}
	}
}

// message is a push from a node, taken apart. It points into the frame.
type message struct {
	verb, name, channel []byte // name is the channel or pattern subscribed to
	payload             resp.Reply
}

func parseMessage(frame resp.Reply) message {
	verb, rest := resp.Cut(frame.Children())
	name, rest := resp.Cut(rest)
	channel := name
	if string(verb.Text()) == "pmessage" {
		channel, rest = resp.Cut(rest)
	}
	return message{verb: verb.Text(), name: name.Text(), channel: channel.Text(), payload: rest}
}
