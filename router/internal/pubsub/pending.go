package pubsub

import (
	"cmp"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/slotway/slotway/internal/glob"
	"github.com/slotway/slotway/internal/reactor"
	"github.com/slotway/slotway/router/internal/core"
)

// A change of subscriptions delays publishers for this long at most.
const changePatience = time.Second

// pendingChanges is the subscribing and unsubscribing that the proxy has read and
// the nodes have not yet confirmed. One Redis would have done it on reading, so
// clients do not wait before they publish. Any loop may use it.
type pendingChanges struct {
	clients atomic.Int64 // len(since), to spare publishers the lock

	mu      sync.Mutex
	since   map[*core.Pipeline]map[topicKey]time.Duration
	waiters map[*core.Job]struct{}
}

// ExpectChanges replaces the commands that the client has sent to change its
// subscriptions, and that are not done yet. It must end up being called with none.
func (a *Audience) ExpectChanges(p *core.Pipeline, commands [][][]byte, current *Client) {
	keys := current.topicsOf(commands)
	c, now := &a.changes, reactor.Clock(time.Now())
	c.mu.Lock()
	defer c.mu.Unlock()
	earlier, topics := c.since[p], map[topicKey]time.Duration{}
	for _, key := range keys {
		topics[key] = cmp.Or(earlier[key], now)
	}
	if c.since == nil {
		c.since = map[*core.Pipeline]map[topicKey]time.Duration{}
	}
	if c.since[p] = topics; len(topics) == 0 {
		delete(c.since, p)
	}
	c.clients.Store(int64(len(c.since)))
	for j := range c.waiters {
		j.Task.PostWake()
	}
}

// topicsOf takes an unsubscription without names to mean all that ps, which may be nil, has.
func (ps *Client) topicsOf(commands [][][]byte) (keys []topicKey) {
	for kind, words := range vocabulary {
		all := false
		for _, args := range commands {
			if verb := strings.ToLower(string(args[0])); verb == words.subscribe || verb == words.unsubscribe {
				all = all || len(args) == 1
				for _, name := range args[1:] {
					keys = append(keys, topicKey{topicKind(kind), string(name)})
				}
			}
		}
		if all && ps != nil {
			for _, t := range ps.topics[kind] {
				keys = append(keys, t.topicKey)
			}
		}
	}
	return keys
}

// hearing returns a test for the topics that a PUBLISH or SPUBLISH reaches.
func hearing(args [][]byte) func(topicKey) bool {
	sharded := core.PublishSlot(args) != core.NoSlot
	return func(key topicKey) bool {
		if key.kind == patternTopic {
			return !sharded && glob.Match(key.name, string(args[1]))
		}
		return sharded == (key.kind == shardTopic) && key.name == string(args[1])
	}
}

// concern reports a change by another client than p that was read by a moment.
func (c *pendingChanges) concern(p *core.Pipeline, moment time.Duration, matters func(topicKey) bool) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	for client, topics := range c.since {
		for key, since := range topics {
			if client != p && since <= moment && p.Router.Loop.Now() < since+changePatience && matters(key) {
				return true
			}
		}
	}
	return false
}

// ChangesPending reports that some client's subscriptions are about to change.
func (a *Audience) ChangesPending() bool { return a.changes.clients.Load() > 0 }

// AwaitChanges waits for all changes of subscriptions that have been read by now.
func (a *Audience) AwaitChanges(j *core.Job) { a.awaitChanges(j, func(topicKey) bool { return true }) }

// awaitChanges waits for those that have been read by now.
func (a *Audience) awaitChanges(j *core.Job, matters func(topicKey) bool) {
	c := &a.changes
	if !a.ChangesPending() {
		return
	}
	c.mu.Lock()
	if c.waiters == nil {
		c.waiters = map[*core.Job]struct{}{}
	}
	c.waiters[j] = struct{}{}
	c.mu.Unlock()
	defer func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.waiters, j)
	}()
	now := reactor.Clock(time.Now())
	j.Task.WaitUntil(now+changePatience, func() bool { return !c.concern(j.Pipeline, now, matters) })
	j.RenewDeadline()
}
