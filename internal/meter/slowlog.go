package meter

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"
)

// SlowLogLength is how many entries a SlowLog keeps.
const SlowLogLength = 128

// What an entry keeps of a command, as on Redis.
const (
	maxSlowArgs    = 32
	maxSlowArgSize = 128
)

// SlowEntry is one slow command.
type SlowEntry struct {
	ID                 int64
	At                 time.Time
	Took               time.Duration
	Args               []string
	Client, ClientName string
	Node               string // empty unless one node delayed the command
}

// SlowLog is the latest slow commands of all loops. Any goroutine may use it.
type SlowLog struct {
	mu      sync.Mutex
	entries []SlowEntry // oldest first
	nextID  int64
}

// Add records an entry, and gives it its ID.
func (l *SlowLog) Add(entry SlowEntry) {
	l.mu.Lock()
	defer l.mu.Unlock()
	entry.ID = l.nextID
	l.nextID++
	l.entries = append(l.entries[max(0, len(l.entries)+1-SlowLogLength):], entry)
}

// Entries lists the newest first.
func (l *SlowLog) Entries() []SlowEntry {
	l.mu.Lock()
	defer l.mu.Unlock()
	entries := slices.Clone(l.entries)
	slices.Reverse(entries)
	return entries
}

// Reset forgets the entries. IDs go on counting.
func (l *SlowLog) Reset() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.entries = nil
}

// Abridge copies what a SlowEntry may keep of a command. name is its
// command.Spec.Name, and absent counts arguments that the caller does not have.
func Abridge(name string, args [][]byte, absent int) []string {
	if words := strings.Split(name, "|"); mayContainSecret(name) && len(args) > len(words) {
		return append(words, "(redacted)")
	}
	if len(args)+min(absent, 1) > maxSlowArgs {
		args, absent = args[:maxSlowArgs-1], absent+len(args)-(maxSlowArgs-1)
	}
	kept := make([]string, len(args), len(args)+1)
	for i, arg := range args {
		kept[i] = shortened(arg[:min(len(arg), maxSlowArgSize)], len(arg))
	}
	if absent > 0 {
		kept = append(kept, fmt.Sprintf("... (%d more arguments)", absent))
	}
	return kept
}

func mayContainSecret(name string) bool {
	return name == "auth" || name == "hello" || name == "migrate" || name == "config|set" || strings.HasPrefix(name, "acl|")
}

// shortened words the start of a text of this size.
func shortened(start []byte, size int) string {
	if len(start) == size {
		return string(start)
	}
	return fmt.Sprintf("%s... (%d more bytes)", start, size-len(start))
}

// A loop records this many slow commands per period, so that a cluster on
// which everything is slow does not slow the proxy too.
const (
	slowBurst  = SlowLogLength
	slowPeriod = 250 * time.Millisecond
)

// SlowLimiter limits how many slow commands one loop records. A command that is
// much slower than the others of its period is always recorded.
type SlowLimiter struct {
	periodEnd time.Duration
	recorded  int
	slowest   time.Duration
}

// Allows reports whether a command that took this long may be recorded.
func (g *SlowLimiter) Allows(now, took time.Duration) bool {
	return g.recorded < slowBurst || now >= g.periodEnd || took > 2*g.slowest
}

// Record notes that a command is recorded.
func (g *SlowLimiter) Record(now, took time.Duration) {
	if now >= g.periodEnd {
		*g = SlowLimiter{periodEnd: now + slowPeriod}
	}
	g.recorded++
	g.slowest = max(g.slowest, took)
}
