package router

import (
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/slotway/slotway/internal/glob"
	"github.com/slotway/slotway/internal/reactor"
)

// A change of subscriptions holds up publishers for this long at most.
const changePatience = time.Second

// pendingChanges is the subscribing and unsubscribing that the proxy has read and
// the nodes have not yet confirmed. One Redis would have done it on reading, so
// clients do not wait before they publish. Any loop may use it.
type pendingChanges struct {
	clients atomic.Int64 // len(since), to spare publishers the lock

	mu      sync.Mutex
	since   map[*Pipeline]map[topicKey]time.Duration
	waiters map[*Job]struct{}
}

// ExpectChanges replaces the commands that the client has sent to change its
// subscriptions, and that are not done yet. It must end up being called with none.
func (p *Pipeline) ExpectChanges(commands [][][]byte) {
	c, now := &p.router.shared.audience.changes, reactor.Clock(time.Now())
	c.mu.Lock()
	defer c.mu.Unlock()
	earlier, topics := c.since[p], map[topicKey]time.Duration{}
	for _, args := range commands {
		for _, key := range topicsOf(args) {
			if topics[key] = earlier[key]; topics[key] == 0 {
				topics[key] = now
			}
		}
	}
	if c.since == nil {
		c.since = map[*Pipeline]map[topicKey]time.Duration{}
	}
	if c.since[p] = topics; len(topics) == 0 {
		delete(c.since, p)
	}
	c.clients.Store(int64(len(c.since)))
	for j := range c.waiters {
		j.router.loop.Post(j.task.Wake)
	}
}

// allTopicsKey stands for whatever an unsubscription without names concerns.
var allTopicsKey = topicKey{kind: topicKinds}

func topicsOf(args [][]byte) (keys []topicKey) {
	if len(args) == 1 {
		return []topicKey{allTopicsKey}
	}
	verb := strings.ToLower(string(args[0]))
	for kind, words := range vocabulary {
		if verb == words.subscribe || verb == words.unsubscribe {
			for _, name := range args[1:] {
				keys = append(keys, topicKey{topicKind(kind), string(name)})
			}
		}
	}
	return keys
}

// hearing returns a test for the topics that a PUBLISH or SPUBLISH reaches.
func hearing(args [][]byte) func(topicKey) bool {
	sharded := publishSlot(args) != noSlot
	return func(key topicKey) bool {
		switch {
		case key == allTopicsKey:
			return true
		case key.kind == patternTopic:
			return !sharded && glob.Match(key.name, string(args[1]))
		}
		return sharded == (key.kind == shardTopic) && key.name == string(args[1])
	}
}

// concern reports a change by another client than p that was read by a moment.
func (c *pendingChanges) concern(p *Pipeline, moment time.Duration, matters func(topicKey) bool) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	for client, topics := range c.since {
		for key, since := range topics {
			if client != p && since <= moment && p.router.loop.Now() < since+changePatience && matters(key) {
				return true
			}
		}
	}
	return false
}

// awaitChanges waits for those that have been read by now.
func (j *Job) awaitChanges(matters func(topicKey) bool) {
	c := &j.router.shared.audience.changes
	if c.clients.Load() == 0 {
		return
	}
	c.mu.Lock()
	if c.waiters == nil {
		c.waiters = map[*Job]struct{}{}
	}
	c.waiters[j] = struct{}{}
	c.mu.Unlock()
	defer func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.waiters, j)
	}()
	now := reactor.Clock(time.Now())
	j.task.WaitUntil(now+changePatience, func() bool { return !c.concern(j.pipeline, now, matters) })
	j.renewDeadline()
}
