package chaos

import (
	"fmt"
	"strings"
	"time"
)

// tags name the slots in use. They start on all three shards.
var tags = [...]string{"{a}", "{b}", "{c}", "{d}"}

// Each slot has two logs, which are only appended to and so show every write
// that they took, and two registers, which are overwritten and deleted.
const (
	firstLog = iota
	secondLog
	firstRegister
	secondRegister
	keysPerTag
)

// key is short-lived: a new generation keeps values and histories small, and
// lets migrations meet keys that do not exist yet.
type key struct{ generation, tag, index int }

func (k key) String() string { return fmt.Sprintf("%s%d:%d", tags[k.tag], k.generation, k.index) }

func (k key) isLog() bool { return k.index <= secondLog }

func (k key) sibling(index int) key { return key{k.generation, k.tag, index} }

type action uint8

const (
	get      action = iota
	appendTo        // answers with the new length
	set
	swap // answers with the old value
	take // deletes, and answers with the old value
)

// access is what an operation does to one key. Every write has a token of its
// own, and a value is a series of tokens.
type access struct {
	op     *operation
	key    key
	action action
	token  string

	saw    string // empty if the key was missing
	length int
}

const tokenEnd = ";"

func (a *access) writes() bool { return a.action != get }

// observes reports that saw is set.
func (a *access) observes() bool {
	return a.op.outcome == answered && a.action != appendTo && a.action != set
}

func (a *access) tokensSeen() []string {
	tokens := strings.SplitAfter(a.saw, tokenEnd)
	if last := len(tokens) - 1; tokens[last] == "" {
		return tokens[:last]
	}
	return tokens
}

type outcome uint8

const (
	unknown  outcome = iota // UNKNOWN, or no reply: it may run, now or later
	notRun                  // UNAVAILABLE
	answered                // it ran
)

// operation is one command, or one transaction.
type operation struct {
	client, number int // numbers rise in the order sent
	commands       [][]string
	accesses       []*access
	echo           string // what the reply starts with, if anything
	mayBeStale     bool   // a replica may answer

	sent, returned time.Duration
	outcome        outcome
	failure        string // the error, if there was one
	misfit         string // a reply that the command cannot have caused
}

func (o *operation) writes() bool {
	for _, a := range o.accesses {
		if a.writes() {
			return true
		}
	}
	return false
}

func (o *operation) String() string {
	return fmt.Sprintf("client %d's %q (%v to %v) %s", o.client, o.commands, o.sent, o.returned, o.failure)
}

// history is the operations of one round, each client's in the order sent. It
// ends with a read of every key.
type history struct {
	operations []*operation
	// planned: no client may see an error.
	planned bool
	// lossy marks the tags whose master crashed. The cluster may have lost their
	// last writes, and a deposed master may have answered for them.
	lossy [len(tags)]bool
}
