package proxy

import (
	"time"

	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router"
)

// No request is known to cause a panic, so in this package's tests TIME does,
// at the place that the client is named after.
func init() {
	boom := func() { panic("planted") }
	forward := func(s *session, to router.Receiver, words ...string) {
		request := resp.Command(words...)
		s.pipeline.Forward(s.worker.router.Commands().Lookup(request.Args), request, to)
	}
	handlers["time"] = handler{now: func(s *session, _ [][]byte) resp.Reply {
		loop := s.worker.loop
		switch s.labels.name {
		case "request":
			boom()
		case "reply":
			forward(s, answerFunc(boom), "GET", "{b}")
		case "merged-reply":
			forward(s, answerFunc(boom), "MGET", "{a}", "{b}")
		case "batched-reply":
			forward(s, answerFunc(func() {}), "SET", "{b}1", "1")
			forward(s, answerFunc(boom), "SET", "{b}2", "2")
			forward(s, answerFunc(func() {}), "SET", "{b}3", "3")
		case "expiry":
			timeout := s.worker.settings.Timeout
			s.worker.settings.Timeout = 0
			forward(s, answerFunc(boom), "GET", "{b}")
			s.worker.settings.Timeout = timeout
		case "job":
			s.check(func(*router.Job) resp.Reply { boom(); return nil })
		case "job-end":
			s.startJob(func(*router.Job) resp.Reply { return nil }, func(resp.Reply) { boom() })
		case "other-worker":
			s.check(func(j *router.Job) resp.Reply {
				for _, w := range s.worker.server.workers {
					if w != s.worker {
						j.RunOn(w.loop, boom)
					}
				}
				return nil
			})
		case "timer":
			loop.NewTimer(boom).Reset(time.Millisecond)
		case "deferred":
			loop.Defer(boom)
		case "posted":
			loop.Post(boom)
		}
		return resp.OK
	}}
}

type answerFunc func()

func (f answerFunc) Answer(resp.Reply) { f() }
