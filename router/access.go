package router

import (
	"cmp"
	"time"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/resp"
)

const (
	// With this many passwords of one user in use, it may be one that takes any.
	manyPasswords = 4
	// anyPassword is what the links of such a user log in with.
	anyPassword = "nopass"
	// How long what a router knows of logins may outlast its use.
	accessSweep = 10 * time.Second
)

// login is the part of an identity that rights depend on.
type login struct {
	user, password string
	own            bool // see backend.Identity
}

func loginOf(identity backend.Identity) login {
	return login{identity.User, identity.Password, identity.Own}
}

func (l login) name() string { return cmp.Or(l.user, "default") }

// access is what a router has learnt of the cluster's users.
type access struct {
	verdicts      verdicts
	inReview      map[login]bool
	needsPassword map[string]bool // by user
}

func (r *Router) useAccess() *access {
	a := &r.access
	if a.verdicts == nil {
		*a = access{verdicts: verdicts{}, inReview: map[login]bool{}, needsPassword: map[string]bool{}}
		r.loop.Every(accessSweep, func() {
			a.verdicts.forgetBefore(r.loop.Now() - denialMemory)
			clear(a.needsPassword)
		})
	}
	return a
}

// LinkPassword returns the password for the links of a client that has just
// logged in. Each password has links of its own, so that revoking it means
// something; but a nopass user has no end of them. Finding that out takes a
// login that may fail, and show in ACL LOG, so it waits until there are many.
func (j *Job) LinkPassword(user, password string) string {
	a := j.router.useAccess()
	inUse := j.router.pool.Passwords(user)
	if inUse[password] || len(inUse) < manyPasswords || a.needsPassword[user] {
		return password
	}
	reply := j.TryLogin([]byte(user), []byte(anyPassword))
	if !reply.IsError() {
		return anyPassword
	}
	a.needsPassword[user] = reply.HasCode("WRONGPASS")
	return password
}

// ReviewLogin tries a login again after a node has refused it to a link, and
// calls revoked if it no longer holds. One node that lacks the user does not
// count for that, unless it is the one that logins are tried on.
func (r *Router) ReviewLogin(identity backend.Identity, revoked func()) {
	a, who := r.useAccess(), loginOf(identity)
	if a.inReview[who] {
		return
	}
	a.inReview[who] = true
	delete(a.verdicts, who)
	reviewer := r.NewPipeline(backend.Identity{})
	reviewer.Start(func(j *Job) resp.Reply {
		if who.user == "" && j.AskDefaultUser() == DefaultUserLocked ||
			who.user != "" && j.TryLogin([]byte(who.user), []byte(who.password)).HasCode("WRONGPASS") {
			revoked()
		}
		return nil
	}, func(resp.Reply, bool) { delete(a.inReview, who) })
	reviewer.Close()
}
