// Package pubsub runs subscriptions, MONITOR and publishing. A confirmation means
// that the nodes have confirmed, and a subscription follows failovers and slot
// moves; one that cannot be restored ends its client, which would otherwise wait
// for ever. The clients of one loop and user share a hub, which has one connection,
// a feed, to each node that it needs. The order of a client's messages is the core's work.
package pubsub

import (
	"maps"
	"slices"
	"strings"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/core"
	"github.com/slotway/slotway/router/internal/outcome"
)

// Subscriptions cannot leave their shared connections, as large requests must.
var errLongChannel = resp.Errorf("ERR a channel or pattern must be shorter than %d bytes through slotway", core.LargeSize).Err()

// Listener is router.Listener.
type Listener interface {
	Hear(frame resp.Reply)
	Deafened(cause error)
}

// Client is one client's subscriptions, its MONITOR and its publications.
type Client struct {
	hubs      *Hubs
	pipeline  *core.Pipeline
	listener  Listener
	topics    [topicKinds]map[string]*topic
	publisher core.Publisher
	closed    bool
}

// NewClient starts with no subscriptions. It must be closed.
func (hs *Hubs) NewClient(p *core.Pipeline, listener Listener) *Client {
	return &Client{hubs: hs, pipeline: p, listener: listener, publisher: core.Publisher{Placed: hs.audience.placedAt}}
}

// Counts returns how many subscriptions the client has of each kind.
func (ps *Client) Counts() (channels, patterns, shardChannels int) {
	return len(ps.topics[channelTopic]), len(ps.topics[patternTopic]), len(ps.topics[shardTopic])
}

// Monitoring reports that the client has run MONITOR.
func (ps *Client) Monitoring() bool { return len(ps.topics[monitorTopic]) > 0 }

// Close ends every subscription without a word to the client.
func (ps *Client) Close() {
	ps.closed = true
	for _, topics := range ps.topics {
		for _, t := range topics {
			ps.leave(t)
		}
	}
}

// Run carries out MONITOR or a pub/sub command, named as in the command table.
// The reply to a change of subscriptions is one frame for each of them, and the
// listener may hear messages as soon as Run has returned.
func (ps *Client) Run(j *core.Job, name string, args [][]byte) (resp.Reply, error) {
	if err := j.AwaitCluster(); err != nil {
		return nil, err
	}
	for kind, words := range vocabulary {
		switch name {
		case words.subscribe:
			return ps.subscribe(j, topicKind(kind), texts(args[1:]))
		case words.unsubscribe:
			return ps.unsubscribe(j, topicKind(kind), texts(args[1:])), nil
		}
	}
	if name == "publish" || name == "spublish" {
		return ps.publishInTurn(j, args)
	}
	return ps.hubs.audience.count(j, name, args)
}

func texts(args [][]byte) []string {
	words := make([]string, len(args))
	for i, arg := range args {
		words[i] = string(arg)
	}
	return words
}

func (ps *Client) subscribe(j *core.Job, kind topicKind, names []string) (resp.Reply, error) {
	if kind == monitorTopic {
		if j.InTransaction {
			return resp.Error("ERR MONITOR isn't allowed for DENY BLOCKING client").Result()
		}
		if ps.Monitoring() {
			return resp.Reply{}, nil // as Redis, which does not answer
		}
		names = []string{""}
	}
	if slices.ContainsFunc(names, func(name string) bool { return len(name) >= core.LargeSize }) {
		return nil, errLongChannel
	}
	if kind != patternTopic && slices.ContainsFunc(names, func(name string) bool { return strings.Contains(name, countMark) }) {
		return nil, errMarkedChannel
	}
	h := ps.hubs.hub(ps.pipeline.Identity(), kind == monitorTopic)
	topics := make([]*topic, len(names))
	for i, name := range names {
		topics[i] = h.retain(topicKey{kind, name})
	}
	defer func() {
		for _, t := range topics {
			h.release(t)
		}
	}()
	groups := inCommands(topics)
	if len(groups) > 1 && j.Router.Settings.CrossSlot == config.CrossSlotStrict {
		return nil, outcome.CrossSlot(config.CrossSlotSplit)
	}
	if err := h.establish(j, groups); err != nil || ps.closed {
		return nil, err
	}

	var confirmations resp.Reply
	for _, t := range topics {
		ps.join(t)
		confirmations = append(confirmations, ps.confirmation(vocabulary[kind].subscribe, kind, resp.Bulk(t.name))...)
	}
	if h.remark() {
		catchUpOn(j, topics)
	}
	if kind == monitorTopic {
		return resp.OK, nil
	}
	return confirmations, nil
}

func (ps *Client) unsubscribe(j *core.Job, kind topicKind, names []string) resp.Reply {
	verb, subscribed := vocabulary[kind].unsubscribe, ps.topics[kind]
	if len(names) == 0 {
		if names = slices.Sorted(maps.Keys(subscribed)); len(names) == 0 {
			return ps.confirmation(verb, kind, ps.protocol().Null())
		}
	}
	// What was published before this command still comes before its confirmation.
	var leaving, samples []*topic
	for _, name := range names {
		if t := subscribed[name]; t != nil {
			leaving = append(leaving, t)
		}
	}
	for _, ofKind := range ps.topics {
		for _, t := range ofKind {
			samples = append(samples, t) // most of a kind share one feed
			break
		}
	}
	catchUpOn(j, append(samples, leaving...))

	var confirmations resp.Reply
	for _, name := range names {
		if t := subscribed[name]; t != nil {
			ps.leave(t)
		}
		confirmations = append(confirmations, ps.confirmation(verb, kind, resp.Bulk(name))...)
	}
	catchUpOn(j, leaving) // so that other proxies count it no more
	return confirmations
}

func (ps *Client) protocol() resp.Protocol {
	if ps.closed {
		return resp.RESP2 // the pipeline may have no identity any more
	}
	return ps.pipeline.Profile.Protocol
}

func (ps *Client) confirmation(verb string, kind topicKind, name resp.Reply) resp.Reply {
	channels, patterns, count := ps.Counts()
	if kind != shardTopic {
		count = channels + patterns
	}
	return ps.protocol().Push(resp.Bulk(verb), name, resp.Int(int64(count)))
}

func (ps *Client) join(t *topic) {
	if ps.topics[t.kind][t.name] != nil {
		return
	}
	if ps.topics[t.kind] == nil {
		ps.topics[t.kind] = map[string]*topic{}
	}
	ps.topics[t.kind][t.name] = t
	t.users++
	t.listeners[ps] = struct{}{}
	ps.hubs.audience.add(t.topicKey, tally{clients: 1})
	t.hub.recount(t)
}

func (ps *Client) leave(t *topic) {
	delete(ps.topics[t.kind], t.name)
	delete(t.listeners, ps)
	ps.hubs.audience.add(t.topicKey, tally{clients: -1})
	t.hub.recount(t)
	t.hub.release(t)
}

// CatchUp returns once the client has heard all that the nodes have sent for it so far.
func (ps *Client) CatchUp(j *core.Job) {
	var topics []*topic
	for _, subscribed := range ps.topics {
		topics = slices.AppendSeq(topics, maps.Values(subscribed))
	}
	catchUpOn(j, topics)
}

func catchUpOn(j *core.Job, topics []*topic) {
	sources := map[*feed]bool{}
	for _, t := range topics {
		t.hub.remark()
		for _, node := range t.hub.needed(t) {
			sources[t.hub.feeds[node]] = true
		}
	}
	for f := range sources {
		f.catchUp(j.Task)
	}
}
