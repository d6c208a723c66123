// Package meter counts what one event loop does, in plain fields that only that
// loop touches. Whoever wants the totals visits each loop and merges.
package meter

import "github.com/slotway/slotway/internal/resp"

// Redirect is a kind of redirect, and indexes RedirectNames.
type Redirect uint8

// The redirects.
const (
	Moved Redirect = iota
	Ask
)

// Retry is a reason other than a redirect to try again, and indexes RetryNames.
type Retry uint8

// The reasons.
const (
	TryAgain Retry = iota
	ClusterDown
	Loading
	Demoted
	LinkLost
	ReplicaMiss
)

// CrossSlot is a way to run a command across slots, and indexes CrossSlotNames.
type CrossSlot uint8

// The ways.
const (
	Split CrossSlot = iota
	Combine
	Emulate
	Transaction
	Refused
)

// Fault is a way in which a node fails a command, and indexes FaultNames.
type Fault uint8

// The faults.
const (
	ErrorReply Fault = iota
	BrokenLink
	Timeout
)

// The values of labels.
var (
	RedirectNames  = [...]string{"moved", "ask"}
	RetryNames     = [...]string{"tryagain", "clusterdown", "loading", "demoted", "link", "replica_miss"}
	CrossSlotNames = [...]string{"split", "combine", "emulate", "transaction", "refused"}
	FaultNames     = [...]string{"reply", "link", "timeout"}
	// ErrorCodes is closed, since a script may make up any code.
	ErrorCodes = [...]string{
		"ERR", "WRONGTYPE", "UNAVAILABLE", "UNKNOWN", "CROSSSLOT", "NOAUTH", "WRONGPASS", "NOPERM",
		"NOSCRIPT", "EXECABORT", "OOM", "BUSY", "MISCONF", "NOREPLICAS", "other",
	}
)

// Meter is one loop's counters. The zero value is ready.
type Meter struct {
	// Commands is indexed by command.Spec.ID, and nil where none has come.
	Commands []*Command
	// Unknown counts the requests that name no command, or cannot be framed.
	Unknown    Command
	Redirects  [len(RedirectNames)]uint64
	Retries    [len(RetryNames)]uint64
	CrossSlots [len(CrossSlotNames)]uint64
	// HoldingKeysLeft counts the moves that could not make sure of dropping theirs.
	HoldingKeysLeft uint64

	SlowLimiter SlowLimiter
}

// Command is the counters of one command.
type Command struct {
	Received uint64
	Latency  Histogram
	Errors   [len(ErrorCodes)]uint64
}

// Node is the counters of one node.
type Node struct {
	Latency Histogram
	Faults  [len(FaultNames)]uint64
}

// Command returns the counters for a command.Spec.ID.
func (m *Meter) Command(id int) *Command {
	if id < len(m.Commands) && m.Commands[id] != nil {
		return m.Commands[id]
	}
	if missing := id + 1 - len(m.Commands); missing > 0 {
		m.Commands = append(m.Commands, make([]*Command, missing)...)
	}
	m.Commands[id] = new(Command)
	return m.Commands[id]
}

// Failed counts an error reply to one of m's commands.
func (m *Meter) Failed(c *Command, reply resp.Reply) {
	code := 0
	for code < len(ErrorCodes)-1 && !reply.HasCode(ErrorCodes[code]) {
		code++
	}
	c.Errors[code]++
	if ErrorCodes[code] == "CROSSSLOT" {
		m.CrossSlots[Refused]++
	}
}

// Merge adds other's counts to m.
func (m *Meter) Merge(other *Meter) {
	for id, c := range other.Commands {
		if c != nil {
			m.Command(id).Merge(c)
		}
	}
	m.Unknown.Merge(&other.Unknown)
	m.HoldingKeysLeft += other.HoldingKeysLeft
	addEach(m.Redirects[:], other.Redirects[:])
	addEach(m.Retries[:], other.Retries[:])
	addEach(m.CrossSlots[:], other.CrossSlots[:])
}

// Merge adds other's counts to c.
func (c *Command) Merge(other *Command) {
	c.Received += other.Received
	c.Latency.Merge(&other.Latency)
	addEach(c.Errors[:], other.Errors[:])
}

// Merge adds other's counts to n.
func (n *Node) Merge(other *Node) {
	n.Latency.Merge(&other.Latency)
	addEach(n.Faults[:], other.Faults[:])
}

func addEach(sums, counts []uint64) {
	for i, count := range counts {
		sums[i] += count
	}
}
