package proxy

import (
	"crypto/sha256"
	"crypto/subtle"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router"
)

// With auth.mode: proxy, the proxy is a server whose one user, default, has
// auth.password. Whoever gets past it is the backend user to the nodes.

var noPasswordReply = resp.Error("ERR AUTH <password> called without any password configured for the default user. " +
	"Are you sure your configuration is correct?")

func (s *session) usesProxyAuth() bool { return s.worker.settings.Auth.Mode == config.AuthProxy }

// startProxyAuth sets the state of a client that has not logged in.
func (s *session) startProxyAuth(j *router.Job) {
	switch {
	case s.worker.settings.Auth.Password != "":
		s.setLogin(loginRequired)
	case s.worker.router.Cluster() == nil:
		s.setLogin(loginUnanswered)
	default:
		s.actAsBackendUser(j)
	}
}

// logInToProxy is logIn in proxy mode.
func (s *session) logInToProxy(j *router.Job, credentials [][]byte) resp.Reply {
	password := s.worker.settings.Auth.Password
	rightPassword := password == "" || sameSecret(credentials[len(credentials)-1], password)
	switch {
	case len(credentials) == 1 && password == "":
		return noPasswordReply
	case len(credentials) == 2 && string(credentials[0]) != "default" || !rightPassword:
		return resp.WrongPass
	}
	if failed := j.AwaitCluster(); failed != nil {
		return failed
	}
	s.actAsBackendUser(j)
	return resp.OK
}

// sameSecret compares digests, so that its time shows neither content nor length.
func sameSecret(given []byte, secret string) bool {
	a, b := sha256.Sum256(given), sha256.Sum256([]byte(secret))
	return subtle.ConstantTimeCompare(a[:], b[:]) == 1
}

func (s *session) actAsBackendUser(j *router.Job) {
	identity := s.pipeline.Identity()
	identity.User, identity.Own = s.worker.settings.Backend.Username, true
	j.SetIdentity(identity)
	s.setLogin(loggedIn)
}
