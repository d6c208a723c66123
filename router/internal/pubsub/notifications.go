package pubsub

import (
	"bytes"
	"slices"
	"time"

	"github.com/slotway/slotway/internal/clusternodes"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/internal/slotset"
	"github.com/slotway/slotway/router/internal/core"
	"github.com/slotway/slotway/topology"
)

// A notification counts if its node was a master, and served the key, when it
// sent it. A replica repeats its master's. The target of an atomic migration
// repeats its source's, and adds one for each key that it copies.
//
// A feed learns both facts from replies in the same stream: the role from each
// HELLO, and the slots from CLUSTER NODES, which it asks for when the map changes
// or a key is not known to be the node's.
//
// Nothing in the stream marks the moment of a handover. So the slot's old owner is
// asked as well: what arrived before it was asked is a repeat if it still has the
// slot. That is wrong only if a client writes to the new owner before the old one has
// heard of it; without it, half of all handovers repeat their last events.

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

// notification waits for the feed's next word of its node.
type notification struct {
	frame   resp.Reply
	slot    int // core.NoSlot if the node was known to serve the key
	arrived time.Duration
}

// ownership is what a feed knows of its node's slots, at its place in the stream.
type ownership struct {
	served  *slotset.Set
	master  bool
	mapped  *topology.Map // when it last asked
	askedAt time.Duration
	asking  bool
	refused bool
}

// followsSlots reports that the node's role does not settle whose its notifications are.
func (f *feed) followsSlots() bool {
	return !f.ownership.refused && f.link.Server().Release.MigratesAtomically()
}

func (f *feed) notified(m message, frame resp.Reply) {
	n := notification{frame: bytes.Clone(frame), slot: core.NoSlot, arrived: f.now()}
	if f.followsSlots() {
		if slot, served := topology.Slot(m.notifiedKey()), f.ownership.served; served == nil || !served.Has(slot) {
			n.slot = slot
		}
	}
	f.notifications = append(f.notifications, n)
	if n.slot != core.NoSlot && !f.replica {
		f.askOwnerOf(n.slot)
		f.askForSlots()
	} else if len(f.owed) == 0 {
		f.send(&feedCommand{})
	}
}

func (f *feed) askOwnerOf(slot int) {
	owner, _ := f.hub.router.Master(slot)
	if other := f.hub.feeds[owner]; other.lively() && other.followsSlots() {
		other.askForSlots()
	}
}

func (f *feed) askForSlots() {
	o := &f.ownership
	if o.asking {
		return
	}
	o.asking, o.askedAt, o.mapped = true, f.now(), f.hub.cluster
	f.send(&feedCommand{requests: []*resp.Request{core.ClusterNodesRequest}, then: func(c *feedCommand) {
		o.asking, o.refused = false, c.refusal.HasCode("NOPERM") || c.refusal.HasCode("ERR")
		askedSince := func(n notification) bool {
			return n.slot != core.NoSlot && n.arrived > o.askedAt && o.served.Has(n.slot)
		}
		for _, other := range f.hub.feeds {
			if other != f && c.cause == nil && c.refusal == nil && slices.ContainsFunc(other.notifications, askedSince) {
				f.askForSlots()
			}
		}
	}})
}

// listed takes the node's CLUSTER NODES. That settles the notifications before
// it, and those that other masters have sent of the slots that it keeps.
func (f *feed) listed(nodes resp.Reply) {
	listed, err := clusternodes.ParseView(string(nodes.Text()))
	if err != nil {
		f.close(err)
		return
	}
	o, served := &f.ownership, listed.Own
	served.AddAll(&listed.Importing)
	o.served, o.master = &served, listed.Master
	f.notifications = slices.DeleteFunc(f.notifications, func(n notification) bool {
		return n.slot != core.NoSlot && listed.Master && !served.Has(n.slot)
	})
	for i := range f.notifications {
		f.notifications[i].slot = core.NoSlot
	}
	for _, other := range f.hub.feeds {
		if other.ownership.master { // a promoted replica has its slots before its master knows
			other.notifications = slices.DeleteFunc(other.notifications, func(n notification) bool {
				return n.slot != core.NoSlot && n.arrived <= o.askedAt && listed.Own.Has(n.slot) && listed.TargetOf[n.slot] == ""
			})
		}
	}
}

// releaseNotifications passes on those that are settled, if they are a master's.
func (f *feed) releaseNotifications() {
	waiting := f.notifications
	f.notifications = nil
	for i, n := range waiting {
		switch {
		case f.replica:
			return
		case n.slot != core.NoSlot && f.followsSlots() && !f.link.Closed():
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
}
