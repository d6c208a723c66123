package backend

import (
	"cmp"
	"strconv"

	"github.com/slotway/slotway/internal/resp"
)

// Identity is the connection state that a node's replies depend on. Clients
// with the same identity share links, so replies pass through untouched.
type Identity struct {
	// User is empty for a client that has not logged in.
	User, Password string
	// Own has links log in as the proxy does at that moment, whatever User says.
	Own bool
	// Protocol is zero for a link that logs in as no client, to try logins on.
	Protocol resp.Protocol
	Database int
	NoTouch  bool
	// ImportSource is Valkey's CLIENT IMPORT-SOURCE.
	ImportSource bool

	// selector chose Database, if it was not the present user, who may lack that right.
	selector login
}

// login is a user and a password. The zero value is whoever a connection is without AUTH.
type login struct{ user, password string }

// defaultLogin succeeds only while the default user needs no password.
var defaultLogin = login{user: "default"}

// hello needs no rights, and fails if the node wants a login that it did not get.
func (l login) hello(protocol resp.Protocol) *resp.Request {
	words := []string{"HELLO", strconv.Itoa(int(cmp.Or(protocol, resp.RESP2)))}
	if l.user != "" {
		words = append(words, "AUTH", l.user, l.password)
	}
	return resp.Command(words...)
}

// LoggedIn is the identity after AUTH, which leaves a connection in its database.
func (i Identity) LoggedIn(user, password string) Identity {
	if i.Database != 0 && i.selector == (login{}) && !i.Own && user != cmp.Or(i.User, defaultLogin.user) {
		i.selector = login{cmp.Or(i.User, defaultLogin.user), i.Password}
	}
	i.User, i.Password = user, password
	return i
}

// InDatabase is the identity after a SELECT that its user has the right to.
func (i Identity) InDatabase(database int) Identity {
	i.Database, i.selector = database, login{}
	return i
}

// modes lists the commands, after the login and SELECT, that put a connection in this state.
func (i Identity) modes(readOnly bool) (steps []*resp.Request) {
	if i.NoTouch {
		steps = append(steps, resp.Command("CLIENT", "NO-TOUCH", "ON"))
	}
	if i.ImportSource {
		steps = append(steps, resp.Command("CLIENT", "IMPORT-SOURCE", "ON"))
	}
	if readOnly {
		steps = append(steps, resp.Command("READONLY"))
	}
	return steps
}
