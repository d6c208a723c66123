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
	// Not where logins are tried: Redis 6.2 can deny the last one's user RESET.
	strangers := r.pool.Acquire(backend.Identity{User: "stranger"}) // links that RESET logs out
	defer strangers.Release()
	edition := r.shared.configEdition.Load()
	switch replies, cause := j.askAnyMaster(strangers, false, deadline, resetRequest, helloRequest); {
	case cause != nil:
	case replies[0].IsError() && replies[1].IsAggregate() && r.settings.Backend.Password+r.settings.Backend.Username != "":
		// The link is still logged in as the proxy.
		switch reply := j.TryLogin([]byte("default"), nil); {
		case reply.HasCode("WRONGPASS"):
			r.defaultUser = DefaultUserLocked
		case !reply.HasCode("UNAVAILABLE"):
			r.defaultUser = DefaultUserOpen
		}
	case replies[1].HasCode("NOAUTH"):
		r.defaultUser = DefaultUserLocked
	case replies[1].IsAggregate():
		r.defaultUser, r.greeting = DefaultUserOpen, greeting{replies[1], r.loop.Now(), edition}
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
	if slices.ContainsFunc(credentials, func(arg []byte) bool { return len(arg) > resp.MaxUnauthenticatedArgumentSize }) {
		// The node would close the link, which other clients' logins share.
		return resp.WrongPass
	}
	auth := resp.NewRequest(append([][]byte{[]byte("AUTH")}, credentials...)...)
	logins := j.router.pool.Acquire(backend.Identity{})
	defer logins.Release()
	for attempts := 0; ; attempts++ {
		replies, cause := j.askAnyMaster(logins, false, j.deadline, auth)
		if cause == nil {
			return replies[0]
		}
		if !j.pause(attempts) {
			return unavailable(cause)
		}
	}
}

// askAnyMaster returns the replies of the first master to answer requests on a shared link of profile.
func (j *Job) askAnyMaster(profile *backend.Profile, readOnly bool, deadline time.Duration, requests ...*resp.Request) ([]resp.Reply, error) {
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
	for _, node := range r.loginCandidates(profile, readOnly) {
		asked = append(asked, j.exchange(profile.ReadLink(node, readOnly), requests...))
		j.task.WaitUntil(min(deadline, r.loop.Now()+loginHedge), settled)
		if slices.ContainsFunc(asked, answered) {
			break
		}
	}
	j.task.WaitUntil(deadline, settled)
	if i := slices.IndexFunc(asked, answered); i >= 0 {
		return asked[i].replies, nil
	}
	if len(asked) == 0 {
		return nil, errNoMap
	}
	asked[0].abandon()
	return nil, asked[0].cause
}

// loginCandidates lists a few masters: first those that seem well, and among
// them those to which profile has a link.
func (r *Router) loginCandidates(profile *backend.Profile, readOnly bool) []*backend.Node {
	type rank struct{ healthy, linked bool }
	var nodes []*backend.Node
	for _, wanted := range []rank{{true, true}, {true, false}, {false, true}, {false, false}} {
		for _, s := range r.shards {
			if len(nodes) == loginNodes {
				return nodes
			}
			if s.master != nil && wanted == (rank{r.pool.Healthy(s.master), profile.HasLink(s.master, readOnly)}) {
				nodes = append(nodes, s.master)
			}
		}
	}
	return nodes
}

// greeting is a node's reply to HELLO.
type greeting struct {
	hello   resp.Reply
	heard   time.Duration
	edition uint64 // Shared.configEdition before it was asked for
}

// Greeting is a node's HELLO, from the last second and since the last CONFIG SET
// through this proxy. If none answers soon, it is an older one, or nil.
func (j *Job) Greeting() resp.Reply {
	r := j.router
	if g, edition := &r.greeting, r.shared.configEdition.Load(); g.edition != edition || r.loop.Now()-g.heard > grantLifetime || g.hello == nil {
		replies, cause := j.askAnyMaster(j.pipeline.profile, false, min(j.deadline, r.loop.Now()+verdictPatience), helloRequest)
		if g.heard, g.edition = r.loop.Now(), edition; cause == nil {
			g.hello = replies[0]
		}
	}
	return r.greeting.hello
}
