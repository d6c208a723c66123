package router

import (
	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/rights"
)

// DefaultUser is whether a new connection is logged in without AUTH.
type DefaultUser uint8

// The cluster's answers, and the state before there is one.
const (
	DefaultUserUnknown = DefaultUser(rights.DefaultUserUnknown)
	DefaultUserOpen    = DefaultUser(rights.DefaultUserOpen)
	DefaultUserLocked  = DefaultUser(rights.DefaultUserLocked)
)

// AskDefaultUser asks a node afresh. If none answers soon, the last answer stands.
func (j *Job) AskDefaultUser() DefaultUser {
	return DefaultUser(j.router.logins.AskDefaultUser(j.core))
}

// AwaitDefaultUser is AskDefaultUser that insists, giving an error reply if the
// cluster cannot say in time.
func (j *Job) AwaitDefaultUser() (DefaultUser, resp.Reply) {
	answer, err := j.router.logins.AwaitDefaultUser(j.core)
	return DefaultUser(answer), j.reply(nil, err)
}

// TryLogin returns a node's reply to AUTH with these arguments. It is never
// cached, so a password that has been revoked cannot ride on an open link.
func (j *Job) TryLogin(credentials ...[]byte) resp.Reply {
	return j.reply(resp.OK, rights.TryLogin(j.core, credentials...))
}

// LinkPassword returns the password for the links of a client that has just logged in.
func (j *Job) LinkPassword(user, password string) string {
	return j.router.logins.LinkPassword(j.core, user, password)
}

// Greeting is a node's recent reply to HELLO, or nil.
func (j *Job) Greeting() resp.Reply { return j.router.logins.Greeting(j.core) }

// Permit has a node judge a command that it might otherwise never see. It
// returns the denial, or else leaves the command Permitted.
func (j *Job) Permit(spec *command.Spec, args [][]byte) resp.Reply {
	return j.reply(nil, j.router.rights.Permit(j.core, spec, args))
}

// SetIdentity changes who the client is to the nodes.
func (j *Job) SetIdentity(identity backend.Identity) { j.core.Pipeline.SetIdentity(identity) }

// SetNoTouch carries out CLIENT NO-TOUCH, and returns its reply. A server that
// lacks the command, or denies it to the client, gives its own error.
func (j *Job) SetNoTouch(on bool) resp.Reply {
	identity := j.core.Pipeline.Identity()
	identity.NoTouch = on
	return j.reply(resp.OK, rights.SwitchMode(j.core, identity, "NO-TOUCH", on))
}

// SetImportSource is SetNoTouch for CLIENT IMPORT-SOURCE.
func (j *Job) SetImportSource(on bool) resp.Reply {
	identity := j.core.Pipeline.Identity()
	identity.ImportSource = on
	return j.reply(resp.OK, rights.SwitchMode(j.core, identity, "IMPORT-SOURCE", on))
}
