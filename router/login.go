package router

import (
	"slices"
	"time"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/resp"
)

const (
	// A login question goes to one more node after this long without an answer.
	loginHedge = 100 * time.Millisecond
	loginNodes = 3
)

// DefaultUser is whether a new connection is logged in without AUTH.
type DefaultUser uint8

// The cluster's answers, and the state before there is one.
const (
	DefaultUserUnknown DefaultUser = iota
	DefaultUserOpen
	DefaultUserLocked
)

var (
	resetRequest = resp.Command("RESET")
	helloRequest = resp.Command("HELLO")
)

// AskDefaultUser asks a node afresh, since links that were opened before a
// password was set stay logged in. If none answers soon, the last answer stands.
func (j *Job) AskDefaultUser() DefaultUser {
	r := j.router
	deadline := min(j.deadline, r.loop.Now()+(loginNodes+1)*loginHedge)
	switch reply, _ := j.askLoginLinks(deadline, resetRequest, helloRequest); {
	case reply.HasCode("NOAUTH"):
		r.defaultUser = DefaultUserLocked
	case reply.IsAggregate():
		r.defaultUser = DefaultUserOpen
	}
	return r.defaultUser
}

// AwaitDefaultUser is AskDefaultUser that insists, giving an error reply if the
// cluster cannot say in time.
func (j *Job) AwaitDefaultUser() (DefaultUser, resp.Reply) {
	for attempts := 0; j.AskDefaultUser() == DefaultUserUnknown; attempts++ {
		j.router.refresh()
		if !j.pause(attempts) {
			return DefaultUserUnknown, unavailable(errNoMap)
		}
	}
	return j.router.defaultUser, nil
}

// TryLogin returns a node's reply to AUTH with these arguments. It is never
// cached, so a password that has been revoked cannot ride on an open link.
func (j *Job) TryLogin(credentials ...[]byte) resp.Reply {
	if slices.ContainsFunc(credentials, func(arg []byte) bool { return len(arg) > resp.MaxStrangerArgumentSize }) {
		// The node would close the link, which other clients' logins share.
		return resp.Error("WRONGPASS invalid username-password pair or user is disabled.")
	}
	auth := resp.NewRequest(append([][]byte{[]byte("AUTH")}, credentials...)...)
	for attempts := 0; ; attempts++ {
		reply, cause := j.askLoginLinks(j.deadline, auth)
		if cause == nil {
			return reply
		}
		if !j.pause(attempts) {
			return unavailable(cause)
		}
	}
}

// askLoginLinks returns the last reply of the first node to answer requests.
func (j *Job) askLoginLinks(deadline time.Duration, requests ...*resp.Request) (resp.Reply, error) {
	r := j.router
	var asked []*exchange
	defer func() {
		for _, e := range asked {
			e.abandon()
		}
	}()
	answered := func(e *exchange) bool { return e.done() && e.cause == nil }
	settled := func() bool {
		return slices.ContainsFunc(asked, answered) || !slices.ContainsFunc(asked, func(e *exchange) bool { return !e.done() })
	}
	for _, node := range r.loginCandidates() {
		asked = append(asked, j.exchange(r.logins.Link(node, false), requests...))
		j.task.WaitUntil(min(deadline, r.loop.Now()+loginHedge), settled)
		if slices.ContainsFunc(asked, answered) {
			break
		}
	}
	j.task.WaitUntil(deadline, settled)
	if i := slices.IndexFunc(asked, answered); i >= 0 {
		return asked[i].replies[len(requests)-1], nil
	}
	if len(asked) == 0 {
		return nil, errNoMap
	}
	asked[0].abandon()
	return nil, asked[0].cause
}

// loginCandidates lists a few masters, those that seem well first.
func (r *Router) loginCandidates() []*backend.Node {
	var nodes []*backend.Node
	for _, healthy := range []bool{true, false} {
		for _, s := range r.shards {
			if len(nodes) == loginNodes {
				return nodes
			}
			if s.master != nil && r.pool.Healthy(s.master) == healthy {
				nodes = append(nodes, s.master)
			}
		}
	}
	return nodes
}
