package tracking

import (
	"bytes"
	"errors"
	"slices"
	"strconv"
	"time"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/internal/slotset"
	"github.com/slotway/slotway/router/internal/core"
)

// A feed that has ended is not opened again sooner than this.
const feedRetryDelay = 100 * time.Millisecond

var (
	errFeedOpening = errors.New("the node has not yet begun to track keys for this client")
	errFeedClosed  = errors.New("the connection that tracks keys was closed")
)

// feed is a tracker's private connections to one node. Like a link, it never
// reconnects: the tracker replaces it.
type feed struct {
	tracker *tracker
	node    *backend.Node

	// commands speaks the client's protocol. RESP2 has no pushes, so there the
	// node redirects them to listener, which is otherwise nil.
	commands, listener *backend.Link
	listenerID         string

	asked, ready bool // CLIENT TRACKING has been sent, and answered
	failure      error
	endedAt      time.Duration

	unanswered int // of the feed's own requests
	quietSince time.Duration

	// What the client may have cached from this node since all was last invalidated.
	used     bool
	slots    slotset.Set
	lastUsed time.Duration
	flushed  bool
}

// feed returns the feed from node, opening it if need be.
func (t *tracker) feed(node *backend.Node) *feed {
	f := t.feeds[node]
	if f == nil || f.failure != nil && f.now() >= f.endedAt+feedRetryDelay {
		f = &feed{tracker: t, node: node}
		t.feeds[node] = f
		f.open()
	}
	return f
}

func (f *feed) now() time.Duration { return f.tracker.pipeline.Router.Loop.Now() }

func (f *feed) troubled() bool { return !f.tracker.pipeline.Router.Pool.Healthy(f.node) }

func (f *feed) open() {
	identity := f.tracker.pipeline.Identity()
	if f.commands = f.lease(identity); f.commands == nil {
		return
	}
	if identity.Protocol == resp.RESP3 && !f.tracker.Redirected {
		f.start()
		return
	}
	identity.Protocol = resp.RESP3
	if f.listener = f.lease(identity); f.listener == nil {
		return
	}
	f.require(f.listener, core.ClientIDRequest, func(id resp.Reply) {
		f.listenerID = string(id.Text())
		f.start()
	})
}

// lease ends the feed, and returns nil, if there is no link to be had.
func (f *feed) lease(identity backend.Identity) *backend.Link {
	link, err := f.tracker.pipeline.Router.Listen(identity, f.node, f.pushed, f.end)
	if err != nil {
		f.end(err)
		return nil
	}
	link.Prompt = true
	return link
}

func (f *feed) start() {
	t := f.tracker
	f.asked = true
	f.require(f.commands, f.trackingRequest(t.Prefixes), func(resp.Reply) {
		f.ready = true
		if t.Broadcast {
			t.invalidateAll() // for what changed on this node until now
		}
	})
}

// extend tells the node of changed options, and of the prefixes added.
func (f *feed) extend(added []string) {
	if f.asked {
		f.require(f.commands, f.trackingRequest(added), nil)
	}
}

func (f *feed) trackingRequest(prefixes []string) *resp.Request {
	words := []string{"CLIENT", "TRACKING", "ON"}
	if f.listener != nil {
		words = append(words, "REDIRECT", f.listenerID)
	}
	if f.tracker.NoLoop {
		words = append(words, "NOLOOP")
	}
	if f.tracker.Broadcast {
		words = append(words, "BCAST")
	}
	// The empty prefix covers all others, and may not be named beside them.
	if !slices.Contains(prefixes, "") {
		for _, prefix := range prefixes {
			words = append(words, "PREFIX", prefix)
		}
	}
	return resp.Command(words...)
}

// switchProtocol reports whether the feed can go on in protocol.
func (f *feed) switchProtocol(protocol resp.Protocol) bool {
	if f.failure != nil || protocol == resp.RESP2 && f.listener == nil {
		return false
	}
	f.require(f.commands, resp.Command("HELLO", strconv.Itoa(int(protocol))), nil)
	return true
}

func (f *feed) noteUse(slot int) {
	f.used, f.lastUsed = true, f.now()
	// A broadcast comes from whichever master has the slot.
	if slot >= 0 && !f.tracker.Broadcast {
		f.slots.Add(slot)
	}
}

func (f *feed) pushed(frame resp.Reply) {
	kind, keys := resp.Cut(frame.Children())
	switch t := f.tracker; {
	case frame.Kind() != '>' || len(keys) == 0 || string(kind.Text()) != "invalidate" || !t.started:
	case resp.Reply(keys).IsNull():
		t.nodeFlushed(f)
	case t.Broadcast:
		t.relayBroadcast(keys)
	default:
		t.Invalidate(keys)
	}
}

// probe asks for a sign of life, which also follows all that the node has pushed.
func (f *feed) probe() {
	for _, link := range []*backend.Link{f.commands, f.listener} {
		if f.ready && link != nil {
			f.send(link, core.PingRequest, func(resp.Reply) {})
		}
	}
}

// require sends a request that the feed cannot do without. then may be nil.
func (f *feed) require(link *backend.Link, request *resp.Request, then func(resp.Reply)) {
	f.send(link, request, func(reply resp.Reply) {
		if reply.IsError() {
			f.end(&backend.RejectedError{Reply: bytes.Clone(reply)})
		} else if then != nil {
			then(reply)
		}
	})
}

func (f *feed) send(link *backend.Link, request *resp.Request, then func(resp.Reply)) {
	if f.failure != nil || link.Closed() {
		return
	}
	if f.unanswered++; f.unanswered == 1 {
		f.quietSince = f.now()
	}
	link.Ask(request, func(reply resp.Reply, cause error) {
		if cause != nil {
			f.end(cause)
			return
		}
		f.unanswered, f.quietSince = f.unanswered-1, f.now()
		then(reply)
		f.tracker.pipeline.WakeJob()
	})
}

// end closes the feed, and invalidates if the client may have relied on it.
func (f *feed) end(cause error) {
	if f.failure != nil {
		return
	}
	t := f.tracker
	relied := f.ready && (f.used || t.Broadcast)
	f.ready, f.failure, f.endedAt = false, cause, f.now()
	if relied {
		t.invalidateAll()
		t.upkeep.Reset(feedRetryDelay)
	}
	for _, link := range []*backend.Link{f.commands, f.listener} {
		if link != nil {
			link.Close()
		}
	}
	t.pipeline.WakeJob()
}
