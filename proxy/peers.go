package proxy

import "github.com/slotway/slotway/router"

// visitAll calls visit for every client of the proxy, this one included, each
// on its own loop. The calls come one at a time while the job waits, so they
// may gather results in the job's variables, but must not keep the session.
func (s *session) visitAll(j *router.Job, visit func(peer *session)) {
	for _, w := range s.worker.server.workers {
		j.RunOn(w.loop, func() {
			for _, peer := range w.sessions {
				visit(peer)
			}
		})
	}
}

// visit is visitAll for the one client with this id, if there is one.
func (s *session) visit(j *router.Job, id int64, visit func(peer *session)) (found bool) {
	for _, w := range s.worker.server.workers {
		j.RunOn(w.loop, func() {
			if peer := w.sessions[id]; peer != nil {
				found = true
				visit(peer)
			}
		})
		if found {
			break
		}
	}
	return found
}
