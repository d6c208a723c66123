// Package command is the one table of commands: where each one's keys are, where
// it must be sent, and how its replies combine. The facts come from the server's
// COMMAND reply; the rules_*.go files add what that reply omits or gets wrong.
//
// Tables and Specs never change once built, so any goroutine may use them.
package command

import "strings"

// Shape is how a command reaches the cluster.
type Shape uint8

// The shapes. The zero value refuses, so nothing is forwarded by oversight.
const (
	Refused  Shape = iota // never sent; Spec.Reason says why
	Keyed                 // to the owner of its keys' slot, or any master if Keys finds none
	AnyNode               // keyless; any master answers
	Script                // like Keyed, but may have no keys, and its errors prove nothing
	Blocking              // like Keyed, but may wait: see Spec.Wait
	Masters               // to every master, combined by Spec.Merge
	AllNodes              // to every master and replica, combined by Spec.Merge
	Handled               // has a handler of its own, found by Spec.Name
)

// Cross is what may be done with a command whose keys span slots.
type Cross uint8

// CrossSplit and CrossCombine need the split mode; CrossEmulate needs emulate.
const (
	CrossNever   Cross = iota // refused in every mode
	CrossSplit                // one piece per slot, combined by Spec.Merge
	CrossCombine              // reads many keys and changes at most one
	CrossEmulate              // changes several keys, in steps
)

// Merge is how several replies become one. An error among them fails the command.
type Merge uint8

// The ways to merge.
const (
	MergeNone   Merge = iota // there is only one reply
	MergeSame                // all must succeed, and one reply is given
	MergeSum                 // integers, added
	MergeMin                 // integers, the least
	MergeConcat              // arrays, joined; other replies (ACL LOG RESET's OK) as MergeSame
	MergeValues              // arrays with an element per key, put back in the client's key order
)

// Spec describes a command or subcommand. Check Accepts before acting on Shape.
type Spec struct {
	ID    int    // small and dense; the same for a name in every Table of this process
	Name  string // in lower case: "get", "client|setname"
	Shape Shape
	Cross Cross
	Merge Merge

	ReadOnly  bool // changes nothing, so may be repeated after a broken link
	Replica   bool // a replica may answer
	Write     bool // the server flags it as changing data; scripts and PUBLISH are neither this nor ReadOnly
	Module    bool // added by a module; Redis 6.2 does not say
	Cursor    bool // takes, behind its key, a cursor over one process's hash table
	SetsPairs bool // takes a count of keys with values, then SET's options, as MSETEX does
	NoAuth    bool // allowed before logging in
	NoMulti   bool // not allowed inside MULTI
	Container bool // has subcommands; Lookup gives it only when there are no arguments

	// Reason says why the command is Refused, as a clause to follow
	// "is not available through slotway: ".
	Reason string

	arity         int // as in COMMAND: the argument count, or minus the least count
	arityError    string
	mostArguments int  // see Understands; 0 for no limit
	onlyKey       uint // the index of the one fixed key, else noOnlyKey
	keySyntax     keySyntax
	keySpecs      []keySpec
	timeout       timeout
	subcommands   *index
	unreviewed    bool // no rule names it, and its description alone does not settle its handling
}

// Accepts reports whether argc arguments, the name included, satisfy the arity.
func (s *Spec) Accepts(argc int) bool {
	return argc == s.arity || s.arity < 0 && argc >= -s.arity
}

// Refusal is the error for a command that the proxy does not run, without "-" and CRLF.
func (s *Spec) Refusal(reason string) string {
	return "ERR " + strings.ToUpper(strings.ReplaceAll(s.Name, "|", " ")) + " is not available through slotway: " + reason
}

// ArityError is the server's error for a count that Accepts rejects, without "-" and CRLF.
// EXEC's is an EXECABORT: the caller must also discard any open transaction.
func (s *Spec) ArityError() string { return s.arityError }
