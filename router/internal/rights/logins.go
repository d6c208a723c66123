package rights

import (
	"cmp"
	"slices"
	"time"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/core"
	"github.com/slotway/slotway/router/internal/outcome"
)

const (
	// A question goes to one more node after this long without an answer.
	hedgeDelay = 100 * time.Millisecond
	hedgeNodes = 3
	// With this many passwords of one user in use, it may be one that takes any.
	manyPasswords = 4
	// anyPassword is what the links of such a user log in with.
	anyPassword = "nopass"
)

var resetRequest = resp.Command("RESET")

// DefaultUser is whether a new connection is logged in without AUTH.
type DefaultUser uint8

// The cluster's answers, and the state before there is one.
const (
	DefaultUserUnknown DefaultUser = iota
	DefaultUserOpen
	DefaultUserLocked
)

// Logins is what one loop has learnt of how clients get in.
type Logins struct {
	router        *core.Router
	cache         *Cache
	defaultUser   DefaultUser
	greeting      greeting
	inReview      map[login]bool
	needsPassword map[string]bool // by user
}

// greeting is a node's reply to HELLO.
type greeting struct {
	hello   resp.Reply
	heard   time.Duration
	changes uint64 // core.Shared.ConfigChanges before it was asked for
}

// NewLogins knows nothing yet.
func NewLogins(r *core.Router, cache *Cache) *Logins {
	l := &Logins{router: r, cache: cache, inReview: map[login]bool{}, needsPassword: map[string]bool{}}
	r.Loop.Every(sweepInterval, func() { clear(l.needsPassword) })
	return l
}

// AskDefaultUser asks a node afresh, since links that were opened before a
// password was set stay logged in. If none answers soon, the last answer stands.
func (l *Logins) AskDefaultUser(j *core.Job) DefaultUser {
	r := l.router
	// Not where logins are tried: Redis 6.2 can deny the last one's user RESET.
	loggedOut := r.Pool.Acquire(backend.Identity{User: "logged out"})
	defer loggedOut.Release()
	changes := r.Shared.ConfigChanges.Load()
	switch replies, cause := askAnyMaster(j, loggedOut, false, min(j.Deadline, j.Now()+(hedgeNodes+1)*hedgeDelay), resetRequest, core.HelloRequest); {
	case cause != nil:
	case replies[0].IsError() && replies[1].IsAggregate() && r.Settings.Backend.Password+r.Settings.Backend.Username != "":
		// The link is still logged in as the proxy.
		switch err := TryLogin(j, []byte("default"), nil); {
		case resp.HasCode(err, "WRONGPASS"):
			l.defaultUser = DefaultUserLocked
		case !outcome.DidNotRun(err):
			l.defaultUser = DefaultUserOpen
		}
	case replies[1].HasCode("NOAUTH"):
		l.defaultUser = DefaultUserLocked
	case replies[1].IsAggregate():
		l.defaultUser, l.greeting = DefaultUserOpen, greeting{replies[1], j.Now(), changes}
	}
	return l.defaultUser
}

// AwaitDefaultUser is AskDefaultUser that insists, and fails if the cluster cannot say in time.
func (l *Logins) AwaitDefaultUser(j *core.Job) (DefaultUser, error) {
	err := j.Retry(func() error {
		if l.AskDefaultUser(j) == DefaultUserUnknown {
			return outcome.ErrNoMap
		}
		return nil
	})
	return l.defaultUser, err
}

// Greeting is a node's HELLO, from the last second and since the last CONFIG SET
// through this proxy. If none answers soon, it is an older one, or nil.
func (l *Logins) Greeting(j *core.Job) resp.Reply {
	g, changes := &l.greeting, l.router.Shared.ConfigChanges.Load()
	if g.changes != changes || j.Now()-g.heard > grantLifetime || g.hello == nil {
		replies, cause := askAnyMaster(j, j.Profile(), false, min(j.Deadline, j.Now()+verdictPatience), core.HelloRequest)
		if g.heard, g.changes = j.Now(), changes; cause == nil {
			g.hello = replies[0]
		}
	}
	return g.hello
}

// TryLogin has a node judge AUTH with these arguments.
func TryLogin(j *core.Job, credentials ...[]byte) error {
	if slices.ContainsFunc(credentials, func(arg []byte) bool { return len(arg) > resp.MaxUnauthenticatedArgumentSize }) {
		// The node would close the link, which other clients' logins share.
		return resp.WrongPass.Err()
	}
	auth := resp.NewRequest(append([][]byte{[]byte("AUTH")}, credentials...)...)
	logins := j.Router.Pool.Acquire(backend.Identity{})
	defer logins.Release()
	return j.Retry(func() error {
		replies, cause := askAnyMaster(j, logins, false, j.Deadline, auth)
		if cause != nil { // a rejected handshake says nothing of these credentials
			return core.Refusal{Cause: cause, Wait: true}
		}
		return replies[0].Err()
	})
}

// LinkPassword returns the password for the links of a client that has just
// logged in. Each password has links of its own, so that revoking it means
// something; but a nopass user has no end of them. Finding that out takes a
// login that may fail, and show in ACL LOG, so it waits until there are many.
func (l *Logins) LinkPassword(j *core.Job, user, password string) string {
	inUse := l.router.Pool.Passwords(user)
	if inUse[password] || len(inUse) < manyPasswords || l.needsPassword[user] {
		return password
	}
	err := TryLogin(j, []byte(user), []byte(anyPassword))
	if err == nil {
		return anyPassword
	}
	l.needsPassword[user] = resp.HasCode(err, "WRONGPASS")
	return password
}

// Review tries a login again after a node has refused it to a link, and calls
// revoked if it is no longer good. One node that lacks the user does not count
// for that, unless it is the one that logins are tried on.
func (l *Logins) Review(identity backend.Identity, revoked func()) {
	who := loginOf(&identity)
	if l.inReview[who] {
		return
	}
	l.inReview[who] = true
	delete(l.cache.verdicts, who)
	l.router.Background(backend.Identity{}, func(j *core.Job) {
		if who.user == "" && l.AskDefaultUser(j) == DefaultUserLocked ||
			who.user != "" && resp.HasCode(TryLogin(j, []byte(who.user), []byte(who.password)), "WRONGPASS") {
			revoked()
		}
	}, func() { delete(l.inReview, who) })
}

// SwitchMode carries out CLIENT mode ON or OFF, which gives the client identity.
// A node judges turning it on, over a link that has it on already, and so gives
// its own error if it lacks the command or denies it.
func SwitchMode(j *core.Job, identity backend.Identity, mode string, on bool) error {
	err := j.AwaitCluster()
	if err == nil && on {
		profile := j.Router.Pool.Acquire(identity)
		defer profile.Release()
		err = j.Retry(func() error {
			replies, cause := askAnyMaster(j, profile, false, j.Deadline, resp.Command("CLIENT", mode, "ON"))
			return cmp.Or(cause, resp.FirstErr(replies))
		})
	}
	if err == nil {
		j.Pipeline.SetIdentity(identity)
	}
	return err
}
