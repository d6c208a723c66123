package topology

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/slotway/slotway/internal/control"
)

const (
	repeatAfter = 30 * time.Second
	// maxChanges keeps a large cluster's change to a readable line.
	maxChanges = 12
)

// foldedLog keeps a lasting fault from flooding the log.
type foldedLog struct {
	hclog.Logger
	mu     sync.Mutex
	warned map[string]*warning
}

type warning struct {
	loggedAt time.Time
	repeats  int
}

func newFoldedLog(log hclog.Logger) *foldedLog {
	if log == nil {
		log = hclog.NewNullLogger()
	}
	return &foldedLog{Logger: log, warned: make(map[string]*warning)}
}

// warn logs message unless it did lately, and reports whether it did now.
func (l *foldedLog) warn(message string, cause error) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	args := []any{"error", cause}
	if last := l.warned[message]; last != nil {
		if last.repeats++; time.Since(last.loggedAt) < repeatAfter {
			return false
		}
		args = append(args, "repeated", last.repeats)
	}
	l.warned[message] = &warning{loggedAt: time.Now()}
	l.Warn(message, args...)
	return true
}

// warnOnce logs a lasting condition that the operator may have chosen.
func (l *foldedLog) warnOnce(message, addr string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.warned[message] == nil {
		l.warned[message] = new(warning)
		l.Warn(message, "node", addr)
	}
}

func failureMessage(err error) string {
	const prefix = "cluster discovery failed: "
	switch {
	case errors.Is(err, errNoSlots):
		return prefix + "no slot is assigned"
	case errors.Is(err, errBehind), errors.Is(err, errForeign):
		return prefix + "no node confirms the map"
	}
	return nodeMessage(control.CauseOf(err))
}

func nodeMessage(cause control.Cause) string {
	return "cluster discovery: the server " + cause.String()
}

// change logs one line about a new map.
func (l *foldedLog) change(previous, m *Map, from string) {
	args := []any{"shards", len(m.Shards), "slots", m.covered(), "from", from}
	if previous == nil {
		l.Info("cluster discovered", append(args, "server", m.Server.Name+" "+m.Server.Version)...)
		return
	}
	changes := slices.Concat(slotChanges(previous, m), nodeChanges(previous, m))
	if previous.Server != m.Server {
		changes = append(changes, "commands reloaded from "+m.Server.Name+" "+m.Server.Version)
	}
	if extra := len(changes) - maxChanges; extra > 0 {
		changes = append(changes[:maxChanges], fmt.Sprintf("and %d more", extra))
	}
	l.Info("topology changed", append([]any{"changes", strings.Join(changes, "; ")}, args...)...)
}

func (n *Node) label() string { return cmp.Or(n.Addr, n.ID) }

func slotChanges(previous, m *Map) (changes []string) {
	owner := func(m *Map, slot int) string {
		if i := m.ShardOf(slot); i >= 0 {
			return m.Shards[i].Master.label()
		}
		return "no owner"
	}
	moved := make(map[[2]string]int)
	for slot := range Slots {
		if previous.ownerOf(slot) != m.ownerOf(slot) {
			moved[[2]string{owner(previous, slot), owner(m, slot)}]++
		}
	}
	for route, count := range moved {
		noun := "slots"
		if count == 1 {
			noun = "slot"
		}
		changes = append(changes, fmt.Sprintf("%d %s moved from %s to %s", count, noun, route[0], route[1]))
	}
	slices.Sort(changes)
	return changes
}

// placement is a node and its part in one map.
type placement struct {
	*Node
	role     string
	masterID string
}

func placements(m *Map) map[string]placement {
	all := make(map[string]placement)
	for node, shard := range m.nodes() {
		switch {
		case shard == nil:
			all[node.ID] = placement{node, "a master without slots", ""}
		case node == &shard.Master:
			all[node.ID] = placement{node, "a master", node.ID}
		default:
			all[node.ID] = placement{node, "a replica of " + shard.Master.label(), shard.Master.ID}
		}
	}
	return all
}

func nodeChanges(previous, m *Map) (changes []string) {
	before, after := placements(previous), placements(m)
	for _, id := range slices.Sorted(maps.Keys(after)) {
		now := after[id]
		was, known := before[id]
		delete(before, id)
		if !known {
			changes = append(changes, now.label()+" joined as "+now.role)
			continue
		}
		if now.masterID != was.masterID {
			changes = append(changes, now.label()+" became "+now.role)
		}
		if now.Addr != was.Addr {
			changes = append(changes, was.label()+" is now at "+cmp.Or(now.Addr, "no usable address"))
		}
		if now.Failed && !was.Failed {
			changes = append(changes, now.label()+" failed")
		}
		if was.Failed && !now.Failed {
			changes = append(changes, now.label()+" recovered")
		}
		if now.Zone != was.Zone {
			changes = append(changes, now.label()+" is in zone "+now.Zone)
		}
	}
	for _, id := range slices.Sorted(maps.Keys(before)) {
		changes = append(changes, before[id].label()+" left")
	}
	return changes
}
