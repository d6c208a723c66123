package pubsub

import (
	"bytes"
	"hash/maphash"
	"slices"

	"github.com/slotway/slotway/internal/reactor"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/core"
)

var messageSeed = maphash.MakeSeed()

// homeMove moves a hub's home while both nodes repeat the same messages.
// Messages have no identity, so the two streams are matched by content.
type homeMove struct {
	to        *feed
	matching  bool
	delivered map[uint64]int // from the old home, and not yet seen at the new
	early     []resp.Reply   // from the new home, before it took over
}

// repeats reports, once per delivery, that the old home has delivered frame.
func (o *homeMove) repeats(frame resp.Reply) bool {
	sum := maphash.Bytes(messageSeed, frame)
	if o.delivered[sum] == 0 {
		return false
	}
	o.delivered[sum]--
	return true
}

// broadcast takes a message that every node repeats.
func (h *hub) broadcast(from *feed, frame resp.Reply) {
	switch o := h.homeMove; {
	case o == nil || !o.matching:
	case from != o.to:
		if from.node == h.home {
			o.delivered[maphash.Bytes(messageSeed, frame)]++
		}
	case from.node != h.home:
		o.early = append(o.early, bytes.Clone(frame))
	case o.repeats(frame):
		return
	}
	if from.node == h.home {
		h.deliverMessage(frame)
	}
}

// considerMoving starts a move once a better home answers.
func (h *hub) considerMoving() {
	best := h.bestHome()
	if best == nil || best == h.home || h.homeMove != nil {
		return
	}
	if h.feeds[h.home] == nil || h.key.monitor {
		h.home = best
		h.reviewSoon()
		return
	}
	if to, err := h.feed(best); err == nil && to.lively() {
		h.homeMove, h.unsettled = &homeMove{to: to, delivered: map[uint64]int{}}, true
		h.router.Loop.Go(h.moveHome)
	}
}

func (h *hub) moveHome(task *reactor.Task) {
	o, from := h.homeMove, h.feeds[h.home]
	defer func() {
		h.homeMove = nil
		if h.feeds[h.home] == nil {
			h.home = nil
		}
		h.reviewSoon()
	}()
	topics := slices.Collect(h.allTopics)
	_ = h.arrange(topics) // only the new home matters, and is checked next
	refused := func(t *topic) bool { return t.users > 0 && t.kind != shardTopic && !o.to.serves(t) }
	if !o.to.catchUp(task) || slices.ContainsFunc(topics, refused) && from.lively() {
		h.rest(o.to.node)
		return
	}
	settle := func(f *feed) bool {
		task.Sleep(core.BusGrace)
		return f.catchUp(task)
	}

	// What the old home delivered before matching began is among the new one's
	// first messages. Those are left out, once the old has surely had them all.
	o.matching = true
	covered := 0
	if from.lively() && settle(o.to) {
		if first := len(o.early); settle(from) {
			covered = first
		}
	}
	if !o.to.lively() {
		return
	}
	h.home = o.to.node
	h.reviewSoon()
	for i, frame := range o.early {
		if !o.repeats(frame) && i >= covered {
			h.deliverMessage(frame)
		}
	}
	o.early = nil
	settle(o.to)
}
