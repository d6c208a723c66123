package router

import (
	"bytes"
	"hash/maphash"
	"slices"
	"time"

	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/internal/roster"
	"github.com/slotway/slotway/topology"
)

// A notification counts if its node was a master, and served the key, when it
// sent it. A replica repeats its master's. The target of an atomic migration
// repeats its source's, and adds one for each key that it copies.
//
// A feed learns both facts from replies in the same stream: the role from each
// HELLO, and the slots from CLUSTER NODES, which it asks for when the map changes
// or a key is not known to be the node's.

const (
	// The most events of one moving slot that are kept to be matched.
	maxUnrepeated = 1 << 12
	// A slot of which no target has repeated anything for this long is no longer moving.
	importMemory = 10 * time.Second
)

// notificationKeys finds the key in a notification, by the start of its channel.
// name is what follows the channel's database number.
var notificationKeys = map[string]func(name, payload []byte) []byte{
	"__keyspace@":    func(name, _ []byte) []byte { return name },
	"__keyevent@":    func(_, payload []byte) []byte { return payload },
	"__subkeyspace@": func(name, _ []byte) []byte { return name },
	"__subkeyevent@": func(_, payload []byte) []byte {
		digits, rest, _ := bytes.Cut(payload, []byte(":"))
		length, _ := resp.ParseInt(digits)
		return rest[:min(max(length, 0), int64(len(rest)))]
	},
	"__subkeyspaceitem@": func(name, _ []byte) []byte {
		key, _, _ := bytes.Cut(name, []byte("\n"))
		return key
	},
	"__subkeyspaceevent@": func(name, _ []byte) []byte {
		_, key, _ := bytes.Cut(name, []byte("|"))
		return key
	},
}

// broadcastMark starts the payload of a client's PUBLISH to a notification
// channel while it crosses the cluster. Every node repeats that message, and
// nothing else tells it from a node's own notification.
const broadcastMark = "\x00slotway:published\x00"

func notificationPrefix(channel []byte) []byte { return channel[:bytes.IndexByte(channel, '@')+1] }

func isNotificationChannel(channel []byte) bool {
	return bytes.HasPrefix(channel, []byte("__")) && notificationKeys[string(notificationPrefix(channel))] != nil
}

func (m message) notifiedKey() []byte {
	_, name, _ := bytes.Cut(m.channel, []byte("__:"))
	return notificationKeys[string(notificationPrefix(m.channel))](name, m.payload.Text())
}

// keyEvent is as much of a notification as its repetition is sure to share.
type keyEvent struct {
	key     uint64 // a hash
	arrived time.Duration
}

// notification waits for the feed's next word of its node.
type notification struct {
	keyEvent
	frame resp.Reply
	slot  int // noSlot if the node was known to serve the key
}

// ownership is what a feed knows of its node's slots, at its place in the stream.
type ownership struct {
	served  *roster.Slots
	mapped  *topology.Map // when it last asked
	asking  bool
	refused bool
}

// slotImport is a slot that a target is taking in.
type slotImport struct {
	unrepeated []keyEvent // from the source, in order
	lastRepeat time.Duration
}

// followsSlots reports that the node's role does not settle whose its notifications are.
func (f *feed) followsSlots() bool {
	return !f.ownership.refused && f.link.Server().Release.MigratesAtomically()
}

func (f *feed) notified(m message, frame resp.Reply) {
	n := notification{frame: bytes.Clone(frame), slot: noSlot}
	if f.followsSlots() {
		key := m.notifiedKey()
		slot := topology.Slot(key)
		n.keyEvent = keyEvent{maphash.Bytes(messageSeed, key), f.now()}
		if served := f.ownership.served; served == nil || !served.Has(slot) {
			n.slot = slot
		} else if moving := f.hub.imports[slot]; moving != nil && !f.replica {
			moving.unrepeated = append(moving.unrepeated[max(len(moving.unrepeated)+1-maxUnrepeated, 0):], n.keyEvent)
		}
	}
	f.notifications = append(f.notifications, n)
	if n.slot != noSlot && !f.replica {
		f.askForSlots()
	} else if len(f.owed) == 0 {
		f.send(&feedCommand{})
	}
}

func (f *feed) askForSlots() {
	if o := &f.ownership; !o.asking {
		o.asking, o.mapped = true, f.hub.cluster
		f.send(&feedCommand{requests: []*resp.Request{clusterNodesRequest}, then: func(c *feedCommand) {
			o.asking, o.refused = false, c.refusal.HasCode("NOPERM") || c.refusal.HasCode("ERR")
		}})
	}
}

// listed takes the node's CLUSTER NODES, which settles the notifications before it.
func (f *feed) listed(nodes resp.Reply) {
	listed, err := roster.Parse(string(nodes.Text()))
	if err != nil {
		f.close(err)
		return
	}
	served := listed.Own
	served.Add(&listed.Importing)
	h, before := f.hub, f.ownership.served
	kept := f.notifications[:0]
	for _, n := range f.notifications {
		if n.slot == noSlot || !listed.Master || !h.isRepeat(n, served.Has(n.slot)) {
			n.slot = noSlot
			kept = append(kept, n)
		}
	}
	f.notifications, f.ownership.served = kept, &served
	for slot := range h.imports {
		if served.Has(slot) && before != nil && !before.Has(slot) {
			delete(h.imports, slot)
		}
	}
}

// isRepeat judges a notification from a node that did not serve its key before.
// If it does now, the handover came in between, and only those are repeats that
// the source has sent and the target has not yet.
func (h *hub) isRepeat(n notification, servedNow bool) bool {
	moving := h.imports[n.slot]
	if moving == nil {
		if servedNow {
			return false
		}
		moving = &slotImport{}
		h.imports[n.slot] = moving
	}
	moving.lastRepeat = n.arrived
	i := slices.IndexFunc(moving.unrepeated, func(e keyEvent) bool { return e.key == n.key && (servedNow || e.arrived <= n.arrived) })
	moving.unrepeated = moving.unrepeated[i+1:]
	return i >= 0 || !servedNow
}

// releaseNotifications passes on those that are settled, if they are a master's.
func (f *feed) releaseNotifications() {
	waiting := f.notifications
	f.notifications = nil
	for i, n := range waiting {
		switch {
		case f.replica:
			return
		case n.slot != noSlot && f.followsSlots() && !f.link.Closed():
			f.notifications = waiting[i:]
			f.askForSlots()
			return
		}
		f.hub.deliverMessage(n.frame)
	}
}

// reviewOwnership keeps the feeds' knowledge of slots as new as the map.
func (h *hub) reviewOwnership() {
	for _, f := range h.feeds {
		if f.notifies && f.ownership.mapped != h.cluster && f.lively() && f.followsSlots() {
			f.askForSlots()
		}
	}
	for slot, moving := range h.imports {
		if h.router.loop.Now()-moving.lastRepeat > importMemory {
			delete(h.imports, slot)
		}
	}
}
