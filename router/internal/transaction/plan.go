package transaction

import (
	"slices"
	"strings"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/core"
)

// step is what a transaction does at one moment: commands that a node runs
// between one MULTI and EXEC, or one command that runs alone, as it would
// outside a transaction.
type step struct {
	commands []*queued
	slot     int
	alone    bool
}

// tie is what a command that runs alone must keep its order with.
type tie uint8

const (
	untied        tie = iota // nothing: it follows the atomic step, and so runs only if that did
	tiedLoosely              // it precedes an atomic step if it was queued before all of it
	tiedToWrites             // it sees the whole keyspace
	tiedToScripts            // it sees or changes scripts or functions
	tiedToAll
)

// ties is keyed by a command's name, or else its container's.
var ties = map[string]tie{
	"info": tiedLoosely, "config": tiedLoosely, "acl": tiedLoosely, "slowlog": tiedLoosely, "memory": tiedLoosely,
	"client|tracking": tiedLoosely, "client|no-touch": tiedLoosely,

	"dbsize": tiedToWrites, "keys": tiedToWrites, "scan": tiedToWrites, "randomkey": tiedToWrites,

	"script": tiedToScripts, "function": tiedToScripts,

	"flushall": tiedToAll, "flushdb": tiedToAll, "debug": tiedToAll,
	"select": tiedToAll, "hello": tiedToAll, "auth": tiedToAll,
}

func tieOf(r *core.Router, c *queued) tie {
	name := c.spec.Name
	switch {
	case c.slot == core.ManySlots:
		return tiedToAll
	case name == "select" && r.Cluster != nil && r.Cluster.Server.Databases == 1:
		return untied // it can change nothing
	}
	if t, found := ties[name]; found {
		return t
	}
	container, _, _ := strings.Cut(name, "|")
	return ties[container]
}

// binds reports that a command with this tie may not change places with c.
func (t tie) binds(c *queued) bool {
	return t == tiedToAll || t == tiedToWrites && !c.spec.ReadOnly || t == tiedToScripts && c.spec.Shape == command.Script
}

// harmless reports a step that may run although its transaction then does not.
func (s *step) harmless() bool {
	spec := s.commands[0].spec
	return s.alone && s.slot == core.NoSlot && (spec.ReadOnly || spec.Name == "script|load")
}

// planner cuts a queue into as few atomic steps as its order allows.
type planner struct {
	router *core.Router
	steps  []step
	open   step   // the atomic step that is being gathered
	behind []step // those that run alone after it
	tied   []tie  // their distinct ties
}

// plan lists a transaction's steps in the order in which they must run.
func plan(r *core.Router, queue []queued, watching bool) []step {
	p := planner{router: r, open: step{slot: core.NoSlot}}
	for i := range queue {
		c := &queue[i]
		c.slot = core.NoSlot
		routed := c.spec.Shape == command.Keyed || c.spec.Shape == command.Script || c.spec.Shape == command.Blocking
		if routed {
			c.slot = r.SlotOf(c.spec, c.request.Args)
		}
		if r.Settings.CrossSlot == config.CrossSlotEmulate && c.spec.HasPatterns(c.request.Args) {
			c.slot = core.ManySlots
		}
		if routed && c.slot != core.ManySlots || p.keepsSelect(c, watching) {
			p.addToOpen(c)
		} else {
			p.addAlone(c)
		}
	}
	p.closeOpen()
	return cutAfterScripts(r, p.steps)
}

// keepsSelect reports a SELECT that a node must run, since it would otherwise
// part commands from each other or from their WATCH.
func (p *planner) keepsSelect(c *queued, watching bool) bool {
	return c.spec.Name == "select" && tieOf(p.router, c) != untied && (watching || len(p.open.commands) > 0) && len(p.tied) == 0
}

func (s *step) selects() bool {
	return !s.alone && slices.ContainsFunc(s.commands, func(c *queued) bool { return c.spec.Name == "select" })
}

// cutAfterScripts ends a step before a write that a migration would lose: see
// Release.DropsWritesAfterScript. A transaction of one step stays atomic, as it would on the node.
func cutAfterScripts(r *core.Router, steps []step) (cut []step) {
	if !spanSlots(steps, nil) {
		return steps
	}
	for _, s := range steps {
		start, scripted := 0, false
		for i, c := range s.commands {
			if scripted && c.spec.Write && r.ReleaseAt(s.slot).DropsWritesAfterScript() {
				cut, start, scripted = append(cut, step{commands: s.commands[start:i], slot: s.slot}), i, false
			}
			scripted = scripted || c.spec.Shape == command.Script
		}
		s.commands = s.commands[start:]
		cut = append(cut, s)
	}
	return cut
}

func (p *planner) addToOpen(c *queued) {
	otherSlot := c.slot != core.NoSlot && p.open.slot != core.NoSlot && c.slot != p.open.slot
	if otherSlot || slices.ContainsFunc(p.tied, func(t tie) bool { return t.binds(c) }) {
		p.closeOpen()
	}
	p.open.commands = append(p.open.commands, c)
	if c.slot != core.NoSlot {
		p.open.slot = c.slot
	}
}

func (p *planner) addAlone(c *queued) {
	s, t := step{commands: []*queued{c}, slot: c.slot, alone: true}, tieOf(p.router, c)
	switch {
	case t == untied:
		p.behind = append(p.behind, s)
	case len(p.open.commands) == 0:
		// What was queued before it goes first too, but a message still awaits the step.
		ahead := slices.IndexFunc(p.behind, func(s step) bool { return strings.HasSuffix(s.commands[0].spec.Name, "publish") })
		if ahead < 0 || t == tiedToAll {
			ahead = len(p.behind)
		}
		p.steps = append(append(p.steps, p.behind[:ahead]...), s)
		p.behind = p.behind[ahead:]
	case t != tiedLoosely && s.harmless() && len(p.tied) == 0 && !slices.ContainsFunc(p.open.commands, t.binds):
		p.steps = append(p.steps, s)
	default:
		p.behind = append(p.behind, s)
		if !slices.Contains(p.tied, t) {
			p.tied = append(p.tied, t)
		}
	}
}

func (p *planner) closeOpen() {
	if len(p.open.commands) > 0 {
		p.steps = append(p.steps, p.open)
	}
	p.steps = append(p.steps, p.behind...)
	p.open, p.behind, p.tied = step{slot: core.NoSlot}, p.behind[:0], p.tied[:0]
}

// commuting counts the atomic steps at the front that may be under way together:
// one, or all that only give keys a time to live. Whichever of those runs first,
// every key has the same value meanwhile.
//
// Steps that merely share a node may not: it can redirect one and run the next.
func commuting(steps []step) int {
	count := 0
	for count < len(steps) && !slices.ContainsFunc(steps[count].commands, doesMoreThanSetTTL) {
		count++
	}
	return max(count, 1)
}

func doesMoreThanSetTTL(c *queued) bool {
	if c.spec.Name != "expire" && c.spec.Name != "pexpire" {
		return true
	}
	ttl, _ := resp.ParseInt(c.request.Args[2])
	return ttl <= 0 // which deletes
}

// spanSlots reports that steps, with the watched slots, concern more than one.
func spanSlots(steps []step, slots []int) bool {
	for _, s := range steps {
		if s.slot != core.NoSlot && len(slots) < 2 && !slices.Contains(slots, s.slot) {
			slots = append(slots, s.slot)
		}
	}
	return len(slots) > 1 || slices.Contains(slots, core.ManySlots)
}
