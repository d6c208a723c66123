// Package fanout runs a command on every master, or every node, and answers as
// one server would. A map can be stale, so each node's reply comes with its own
// CLUSTER NODES, and an answer counts only if those views show that no key was
// missed. A change starts only when all nodes answer, and runs once on each.
package fanout

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/clusternodes"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/core"
	"github.com/slotway/slotway/router/internal/outcome"
)

// How often a wait for several nodes reconsiders whether it needs them all.
const reviewInterval = 50 * time.Millisecond

// scope is the nodes that a command concerns.
type scope uint8

const (
	everyMaster scope = iota // those without slots too, which may be importing one
	everyNode
)

// Member is a node that the map lists.
type Member struct {
	ID   string
	Node *backend.Node // nil if it has no address
}

func (m Member) String() string {
	if m.Node == nil {
		return "node " + m.ID
	}
	return "node " + m.Node.Addr
}

// Masters lists them, slot owners first. It leaves out failed ones that own no slot.
func Masters(r *core.Router) []Member { return members(r, everyMaster) }

func members(r *core.Router, in scope) (members []Member) {
	others := slices.Clone(r.Cluster.Spare)
	for _, shard := range r.Cluster.Shards {
		members = append(members, Member{shard.Master.ID, r.NodeAt(shard.Master.Addr)})
		if in == everyNode {
			others = append(others, shard.Replicas...)
		}
	}
	for _, listed := range others {
		if !listed.Failed && listed.Addr != "" {
			members = append(members, Member{listed.ID, r.Pool.Node(listed.Addr)})
		}
	}
	return members
}

// Answer is one node's part in a fan-out.
type Answer struct {
	Member
	*core.Exchange
	view    *clusternodes.View // set once it has answered a poll
	fromMap bool               // the view is the map's: the node would not give its own
}

// Ask sends requests to a member on the client's shared link.
func Ask(j *core.Job, m Member, requests ...*resp.Request) *Answer {
	return askOver(j, j.Profile().Link, m, requests)
}

// read is Ask for requests that change nothing, and are sent again if they fail.
func read(j *core.Job, m Member, requests ...*resp.Request) *Answer {
	a := askOver(j, j.Profile().ReadLink, m, requests)
	a.Repeats = true
	return a
}

func askOver(j *core.Job, link func(*backend.Node, bool) *backend.Link, m Member, requests []*resp.Request) *Answer {
	if m.Node == nil {
		return &Answer{Member: m, Exchange: j.Unsent(outcome.ErrNoAddress)}
	}
	return &Answer{Member: m, Exchange: j.Exchange(link(m.Node, false), requests...)}
}

// Reply is the node's reply to the first request.
func (a *Answer) Reply() resp.Reply { return a.Replies[0] }

// Err is why the node has not answered, with its name.
func (a *Answer) Err() error {
	cause := cmp.Or(a.Cause, outcome.ErrTimeout)
	if rejection, ok := errors.AsType[*backend.RejectedError](cause); ok && rejection.Reply.HasCode("BUSY") {
		return a.attribute(rejection.Reply)
	}
	return fmt.Errorf("%v: %w", a.Member, cause)
}

// attribute adds the node's name to its error.
func (m Member) attribute(failed resp.Reply) error {
	return resp.Errorf("%s (%v)", failed.Text(), m).Err()
}

// Await waits for the answers, but not for those from nodes in trouble once the
// others are enough, which may be nil for never.
func Await(j *core.Job, answers []*Answer, enough func() bool) {
	pending := func(a *Answer) bool { return !a.Done() }
	expected := func(a *Answer) bool { return pending(a) && j.Router.Pool.Healthy(a.Node) }
	for !j.Task.WaitUntil(min(j.Deadline, j.Now()+reviewInterval), func() bool { return !slices.ContainsFunc(answers, pending) }) {
		if j.Now() >= j.Deadline || enough != nil && !slices.ContainsFunc(answers, expected) && enough() {
			break
		}
	}
	for _, a := range answers {
		a.Abandon()
	}
}

// FirstErr returns the first error reply, naming its node unless all nodes agree on it.
func FirstErr(answers []*Answer) error {
	i := slices.IndexFunc(answers, func(a *Answer) bool { return a.Reply().IsError() })
	if i < 0 {
		return nil
	}
	failed := answers[i].Reply()
	if slices.ContainsFunc(answers, func(a *Answer) bool { return !bytes.Equal(a.Reply(), failed) }) {
		return answers[i].attribute(failed)
	}
	return failed.Err()
}

// Elements joins those of all the replies.
func Elements(answers []*Answer) (elements []resp.Reply) {
	for _, a := range answers {
		elements = append(elements, a.Reply().Elements()...)
	}
	return elements
}
