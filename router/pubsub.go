package router

import (
	"maps"
	"slices"
	"strings"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/resp"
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
type PubSub struct {
	pipeline *Pipeline
	listener Listener
	topics   [topicKinds]map[string]*topic
	publisher
	closed bool
}

// NewPubSub starts with no subscriptions. It must be closed.
func (p *Pipeline) NewPubSub(listener Listener) *PubSub {
	return &PubSub{pipeline: p, listener: listener}
}

// Counts returns how many subscriptions the client has of each kind.
func (ps *PubSub) Counts() (channels, patterns, shardChannels int) {
	return len(ps.topics[channelTopic]), len(ps.topics[patternTopic]), len(ps.topics[shardTopic])
}

// Monitoring reports that the client has run MONITOR.
func (ps *PubSub) Monitoring() bool { return len(ps.topics[monitorTopic]) > 0 }

// Close ends every subscription without a word to the client.
func (ps *PubSub) Close() {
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
func (ps *PubSub) Run(j *Job, name string, args [][]byte) resp.Reply {
	if failed := j.AwaitCluster(); failed != nil {
		return failed
	}
	for kind, words := range vocabulary {
		switch name {
		case words.subscribe:
			return ps.subscribe(j, topicKind(kind), texts(args[1:]))
		case words.unsubscribe:
			return ps.unsubscribe(j, topicKind(kind), texts(args[1:]))
		}
	}
	if name == "publish" || name == "spublish" {
		j.awaitChanges(hearing(args))
		if ps.couldOvertake(args) {
			j.awaitHubs(ps.heardAt)
			ps.heardAt = nil
		}
		published := &future{task: j.task}
		ps.publish(resp.NewRequest(args...), published, j.deadline)
		return published.wait()
	}
	return j.census(name, args)
}

func texts(args [][]byte) []string {
	words := make([]string, len(args))
	for i, arg := range args {
		words[i] = string(arg)
	}
	return words
}

func (ps *PubSub) subscribe(j *Job, kind topicKind, names []string) resp.Reply {
	if kind == monitorTopic {
		if j.noWait {
			return resp.Error("ERR MONITOR isn't allowed for DENY BLOCKING client")
		}
		if ps.Monitoring() {
			return resp.Reply{} // as Redis, which does not answer
		}
		names = []string{""}
	}
	if slices.ContainsFunc(names, func(name string) bool { return len(name) >= bulkSize }) {
		return bulkyChannel
	}
	if kind != patternTopic && slices.ContainsFunc(names, func(name string) bool { return strings.Contains(name, countMark) }) {
		return markedChannel
	}
	h := j.router.hub(ps.pipeline.Identity(), kind == monitorTopic)
	topics := make([]*topic, len(names))
	for i, name := range names {
		topics[i] = h.hold(topicKey{kind, name})
	}
	defer func() {
		for _, t := range topics {
			h.release(t)
		}
	}()
	groups := inCommands(topics)
	if len(groups) > 1 && j.router.settings.CrossSlot == config.CrossSlotStrict {
		return crossSlot(string(config.CrossSlotSplit))
	}
	if failed := h.establish(j, groups); failed != nil || ps.closed {
		return failed
	}

	var confirmations resp.Reply
	for _, t := range topics {
		ps.join(t)
		confirmations = append(confirmations, ps.confirmation(vocabulary[kind].subscribe, kind, resp.Bulk(t.name))...)
	}
	if h.remark() {
		j.catchUpOn(topics)
	}
	if kind == monitorTopic {
		return resp.OK
	}
	return confirmations
}

func (ps *PubSub) unsubscribe(j *Job, kind topicKind, names []string) resp.Reply {
	verb, held := vocabulary[kind].unsubscribe, ps.topics[kind]
	if len(names) == 0 {
		if names = slices.Sorted(maps.Keys(held)); len(names) == 0 {
			return ps.confirmation(verb, kind, ps.protocol().Null())
		}
	}
	// What was published before this command still comes before its confirmation.
	var leaving, samples []*topic
	for _, name := range names {
		if t := held[name]; t != nil {
			leaving = append(leaving, t)
		}
	}
	for _, ofKind := range ps.topics {
		for _, t := range ofKind {
			samples = append(samples, t) // most of a kind share one feed
			break
		}
	}
	j.catchUpOn(append(samples, leaving...))

	var confirmations resp.Reply
	for _, name := range names {
		if t := held[name]; t != nil {
			ps.leave(t)
		}
		confirmations = append(confirmations, ps.confirmation(verb, kind, resp.Bulk(name))...)
	}
	j.catchUpOn(leaving) // so that other proxies count it no more
	return confirmations
}

func (ps *PubSub) protocol() resp.Protocol {
	if ps.closed {
		return resp.RESP2 // the pipeline may have no identity any more
	}
	return ps.pipeline.profile.Protocol
}

func (ps *PubSub) confirmation(verb string, kind topicKind, name resp.Reply) resp.Reply {
	channels, patterns, count := ps.Counts()
	if kind != shardTopic {
		count = channels + patterns
	}
	return ps.protocol().Push(resp.Bulk(verb), name, resp.Int(int64(count)))
}

func (ps *PubSub) join(t *topic) {
	if ps.topics[t.kind][t.name] != nil {
		return
	}
	if ps.topics[t.kind] == nil {
		ps.topics[t.kind] = map[string]*topic{}
	}
	ps.topics[t.kind][t.name] = t
	t.holds++
	t.listeners[ps] = struct{}{}
	ps.pipeline.router.shared.audience.add(t.topicKey, tally{clients: 1})
	t.hub.recount(t)
}

func (ps *PubSub) leave(t *topic) {
	delete(ps.topics[t.kind], t.name)
	delete(t.listeners, ps)
	ps.pipeline.router.shared.audience.add(t.topicKey, tally{clients: -1})
	t.hub.recount(t)
	t.hub.release(t)
}
