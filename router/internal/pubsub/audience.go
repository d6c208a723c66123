package pubsub

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/glob"
)

// Audience counts the subscribers of a whole proxy. Any loop may use it, and
// its zero value is ready.
type Audience struct {
	mu     sync.RWMutex
	counts [topicKinds]map[string]tally
	// places has, by shard channel, the address at which each hub hears it;
	// it is empty while the hub is between two nodes.
	places map[string]map[*topic]string
	hubs   []*hub // never changed in place

	changes   pendingChanges
	refreshed atomic.Int64 // the second in which a map was last asked for
}

func (a *Audience) addHub(h *hub) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.hubs = append(slices.Clip(a.hubs), h)
}

func (a *Audience) removeHub(h *hub) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.hubs = slices.DeleteFunc(slices.Clone(a.hubs), func(other *hub) bool { return other == h })
}

// allHubs lists the hubs of every loop. Only their own loop may use them.
func (a *Audience) allHubs() []*hub {
	a.mu.RLock()
	defer a.mu.RUnlock()
	return a.hubs
}

// tally is a proxy's part in a topic: its subscribers, and the subscriptions that a node counts for them.
type tally struct{ clients, hubs int }

func (t tally) plus(other tally) tally { return tally{t.clients + other.clients, t.hubs + other.hubs} }

func (a *Audience) add(key topicKey, change tally) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.counts[key.kind] == nil {
		a.counts[key.kind] = map[string]tally{}
	}
	counts := a.counts[key.kind]
	if counts[key.name] = counts[key.name].plus(change); counts[key.name] == (tally{}) {
		delete(counts, key.name)
	}
}

func (a *Audience) subscribers(key topicKey) int {
	a.mu.RLock()
	defer a.mu.RUnlock()
	return a.counts[key.kind][key.name].clients
}

// patterns counts those that have a subscriber.
func (a *Audience) patterns() (count int) {
	a.mu.RLock()
	defer a.mu.RUnlock()
	for _, t := range a.counts[patternTopic] {
		count += min(t.clients, 1)
	}
	return count
}

// receivers is how many deliveries a message on channel makes.
func (a *Audience) receivers(channel string, sharded bool) tally {
	a.mu.RLock()
	defer a.mu.RUnlock()
	if sharded {
		return a.counts[shardTopic][channel]
	}
	total := a.counts[channelTopic][channel]
	for pattern, count := range a.counts[patternTopic] {
		if glob.Match(pattern, channel) {
			total = total.plus(count)
		}
	}
	return total
}

// place records where a shard channel is heard: at node, or nowhere if it is nil.
func (a *Audience) place(t *topic, node *backend.Node) {
	if t.kind != shardTopic {
		return
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.places == nil {
		a.places = map[string]map[*topic]string{}
	}
	if a.places[t.name] == nil {
		a.places[t.name] = map[*topic]string{}
	}
	if a.places[t.name][t] = ""; node != nil {
		a.places[t.name][t] = node.Addr
	}
}

func (a *Audience) unplace(t *topic) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if delete(a.places[t.name], t); len(a.places[t.name]) == 0 {
		delete(a.places, t.name)
	}
}

// placedAt reports that all subscribers of a shard channel hear it at node.
func (a *Audience) placedAt(channel string, node *backend.Node) bool {
	a.mu.RLock()
	defer a.mu.RUnlock()
	for _, addr := range a.places[channel] {
		if addr != node.Addr {
			return false
		}
	}
	return true
}
