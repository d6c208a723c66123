package router

import (
	"bytes"
	"strings"
	"time"

	"github.com/slotway/slotway/internal/glob"
	"github.com/slotway/slotway/internal/resp"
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

// A node announces changes to its own keys on channels that start with these.
var notificationPrefixes = [...]string{"__keyspace@", "__keyevent@"}

// broadcastMark starts the payload of a client's PUBLISH to a notification
// channel while it crosses the cluster. Every node repeats that message, and
// nothing else tells it from a node's own notification.
const broadcastMark = "\x00slotway:published\x00"

func isNotificationChannel(channel []byte) bool {
	for _, prefix := range notificationPrefixes {
		if bytes.HasPrefix(channel, []byte(prefix)) {
			return true
		}
	}
	return false
}

type topicKey struct {
	kind topicKind
	name string
}

// topic is a subscription that the clients of one hub share.
type topic struct {
	topicKey
	hub       *hub
	slot      int  // noSlot unless it is a shard channel
	nodeLocal bool // each master has messages of its own for it
	listeners map[*PubSub]struct{}
	holds     int           // listeners, and commands that are subscribing
	deafSince time.Duration // zero while every node that it needs serves it
}

func newTopic(h *hub, key topicKey) *topic {
	t := &topic{topicKey: key, hub: h, slot: noSlot, listeners: map[*PubSub]struct{}{}}
	switch key.kind {
	case channelTopic:
		t.nodeLocal = isNotificationChannel([]byte(key.name))
	case patternTopic:
		for _, prefix := range notificationPrefixes {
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
	buffers := &t.hub.router.loop.Buffers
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
	for ps := range t.listeners {
		ps.leave(t)
		ps.listener.Deafened(cause)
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

// monitorLine returns a MONITOR line as clients may see it, or nil. HELLO is
// the proxy's own handshake and heartbeat. Not every server hides AUTH's arguments.
func monitorLine(line resp.Reply) resp.Reply {
	text := line.Text()
	origin, words, _ := bytes.Cut(text, []byte(`] "`))
	name, arguments, _ := bytes.Cut(words, []byte(`"`))
	switch {
	case len(words) == 0 || resp.Is(name, "HELLO"):
		return nil
	case resp.Is(name, "AUTH"):
		hidden := strings.Repeat(` "(redacted)"`, min(bytes.Count(arguments, []byte(` "`)), 2))
		return resp.Status(string(origin) + `] "` + string(name) + `"` + hidden)
	}
	return line
}
