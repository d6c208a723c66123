// Package rights gives a client exactly the rights of its cluster user, also for
// commands that no node sees whole. It does not interpret ACL rules, beyond
// recognising a user who has every right. It has a node judge an ACL probe, a
// harmless request that needs the same right, and remembers the verdict briefly.
//
// Logins are never remembered: each is tried on a node.
package rights

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/reactor"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/core"
)

const (
	// How long a node's word that a user has a right spares asking again.
	grantLifetime = time.Second
	// How long the nodes are waited for, if an earlier verdict can stand instead.
	verdictPatience = 500 * time.Millisecond
	// The most verdicts kept for one login.
	maxVerdicts = 128
	// How long what is known of logins may outlast its use.
	sweepInterval = 10 * time.Second
)

// Shared is what the caches of one proxy have in common. The zero value is ready.
type Shared struct {
	changes atomic.Uint64 // made to users through this proxy
}

// Changed has every cache ask the nodes afresh.
func (s *Shared) Changed() { s.changes.Add(1) }

// Cache is what the nodes have said of each login's rights within core.DenialMemory.
// It belongs to one loop.
type Cache struct {
	loop     *reactor.Loop
	shared   *Shared
	verdicts map[login]map[question]verdict
}

// NewCache makes an empty one.
func NewCache(loop *reactor.Loop, shared *Shared) *Cache {
	c := &Cache{loop: loop, shared: shared, verdicts: map[login]map[question]verdict{}}
	loop.Every(sweepInterval, c.sweep)
	return c
}

// login is the part of an identity that rights depend on.
type login struct {
	user, password string
	own            bool // see backend.Identity
}

func loginOf(identity *backend.Identity) login {
	return login{identity.User, identity.Password, identity.Own}
}

// question is a right that a user may have: a command, and what narrows it.
type question struct {
	name, detail string
	database     int
}

// everything is the right to all commands on all keys.
var everything = question{}

// verdict is a node's answer to a question.
type verdict struct {
	denial   error // nil if the user has the right
	answered time.Duration
	trusted  time.Duration // until when a grant needs no asking
	changes  uint64        // Shared's, when it was asked for
}

func (c *Cache) sweep() {
	stale := func(_ question, v verdict) bool { return v.answered < c.loop.Now()-core.DenialMemory }
	for who, known := range c.verdicts {
		if maps.DeleteFunc(known, stale); len(known) == 0 {
			delete(c.verdicts, who)
		}
	}
}

// last finds a verdict that is not too old, nor older than a change made through this proxy.
func (c *Cache) last(p *core.Pipeline, q question) (v verdict, found bool) {
	v, found = c.verdicts[loginOf(&p.Profile.Identity)][q]
	return v, found && v.changes == c.shared.changes.Load() && c.loop.Now() < v.answered+core.DenialMemory
}

func (c *Cache) record(p *core.Pipeline, q question, v verdict) {
	who := loginOf(&p.Profile.Identity)
	if known := c.verdicts[who]; known == nil || len(known) == maxVerdicts {
		c.verdicts[who] = map[question]verdict{}
	}
	v.trusted = c.loop.Now() + grantLifetime
	c.verdicts[who][q] = v
}

// granted reports that a node has just said that the user has a right.
func (c *Cache) granted(p *core.Pipeline, q question) bool {
	v, found := c.last(p, q)
	return found && v.denial == nil && c.loop.Now() < v.trusted
}

// settle asks a question, and records the answer if a node gave one.
func (c *Cache) settle(p *core.Pipeline, q question, ask func() error) error {
	changes := c.shared.changes.Load()
	err := ask()
	if err == nil || isDenial(err) {
		c.record(p, q, verdict{denial: err, answered: c.loop.Now(), changes: changes})
	}
	return err
}

func isDenial(err error) bool {
	_, answered := errors.AsType[resp.ReplyError](err)
	return answered
}

// hasWideRight asks about a right that only spares narrower questions. Its
// denial is remembered, since each one shows in the node's ACL LOG.
func (c *Cache) hasWideRight(p *core.Pipeline, q question, ask func() error) (has bool, cause error) {
	if last, found := c.last(p, q); found && last.denial != nil {
		return false, nil
	}
	if c.granted(p, q) {
		return true, nil
	}
	if cause = c.settle(p, q, ask); isDenial(cause) {
		return false, nil
	}
	return cause == nil, cause
}

var errRestricted = resp.Error("NOPERM this user is restricted").Err()

// unrestricted reports that the user's own rules allow every command on every key of every database.
func (c *Cache) unrestricted(j *core.Job, deadline time.Duration) (has bool, cause error) {
	return c.hasWideRight(j.Pipeline, everything, func() error {
		replies, err := askAnyMaster(j, j.Profile(), false, deadline, resp.Command("ACL", "GETUSER", cmp.Or(j.Profile().User, "default")))
		if err == nil && !allowsEverything(replies[0]) {
			return errRestricted
		}
		return err
	})
}

// allowsEverything reads a reply to ACL GETUSER.
func allowsEverything(rules resp.Reply) bool {
	allKeys := string(rules.Field("keys").Text()) == "~*" || // 6.2 has a flag instead
		slices.ContainsFunc(rules.Field("flags").Elements(), func(flag resp.Reply) bool { return string(flag.Text()) == "allkeys" })
	databases := rules.Field("databases")
	allDatabases := databases == nil || string(databases.Text()) == "alldbs"
	return allKeys && allDatabases && string(rules.Field("commands").Text()) == "+@all"
}
