package proxy

import (
	"slices"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router"
)

// awaitsACLCheck starts a check of the client's right to a command that no node
// may get to see, and reports whether it did. Redis tests rights after all that
// validate tests before the proxy's own refusals.
func (s *session) awaitsACLCheck(spec *command.Spec, args [][]byte) bool {
	if s.verdict != nil || s.login != loggedIn || !spec.Accepts(len(args)) || spec.NoMulti && s.inMulti() ||
		s.pipeline.Permitted(spec, args) {
		return false
	}
	const decisiveArgs = 3
	own := resp.NewRequest(args[:min(len(args), decisiveArgs)]...)
	s.check(func(j *router.Job) resp.Reply { return j.Permit(spec, own.Args) })
	return true
}

func (s *session) changeUsers(j *router.Job, args [][]byte) resp.Reply {
	reply := s.fanOut(j, args)
	if !reply.HasCode("NOPERM") {
		s.worker.router.RightsChanged()
	}
	return reply
}

// deleteUsers also closes the users' clients, as Redis does.
func (s *session) deleteUsers(j *router.Job, args [][]byte) resp.Reply {
	reply := s.changeUsers(j, args)
	if !reply.IsError() {
		s.visitAll(j, func(peer *session) {
			if slices.ContainsFunc(args[2:], func(user []byte) bool { return string(user) == peer.user() }) {
				peer.logOut()
			}
		})
	}
	return reply
}

// reviewLogin closes the clients whose login a node has refused, if it is no longer
// valid, so that they connect and log in again. In proxy mode that would not help.
func (w *worker) reviewLogin(refused backend.Identity) {
	if w.settings.Auth.Mode == config.AuthProxy {
		return
	}
	w.router.ReviewLogin(refused, func() {
		for _, s := range w.sessions {
			if own := s.pipeline.Identity(); s.login == loggedIn && own.User == refused.User && own.Password == refused.Password {
				s.logOut()
			}
		}
	})
}

// logOut takes no more requests, and closes once those under way are answered.
func (s *session) logOut() {
	s.closing = true
	if s.job != nil {
		s.job.ClientLeft()
	}
	s.resume()
}
