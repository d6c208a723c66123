package proxy

import (
	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router"
)

// dispatch starts one request. It reports false if the request must be offered
// again after a check that it has started.
func (s *session) dispatch(request *resp.Request) (taken bool) {
	spec := s.worker.router.Commands().Lookup(request.Args)
	if s.login == loginUnanswered && s.verdict == nil && needsCluster(spec) {
		s.awaitCluster()
		return false
	}
	if s.pubSub != nil && s.verdict == nil && !s.pubSub.Admits(spec, request.Args) {
		s.check(func(*router.Job) resp.Reply { return nil }) // a job starts once all is answered
		return false
	}
	if spec != nil && (spec.Shape == command.Handled || spec.Shape == command.Script) &&
		(s.awaitsACLCheck(spec, request.Args) || s.awaitsSubscribers(spec, request.Args)) {
		return false
	}
	if spec == nil && looksLikeHTTP(request.Args[0]) {
		s.close()
		return true
	}
	s.lastCommand, s.lastActive, s.waitedForSubscribers = spec, s.worker.loop.Now(), false
	s.count(spec, request.Args)
	if !s.isOrdinary(spec, len(request.Args)) {
		if rejection := s.validate(spec, request.Args); rejection != nil {
			s.reject(spec, rejection)
			return true
		}
	}
	if s.inMulti() && s.queue(spec, request) {
		return true
	}

	place := s.newPendingReply()
	if to := place.receiver(); s.pipeline.Forward(spec, request, to) || s.forwardPublish(spec, request, to) {
		place.startTiming()
		place.await(len(request.Frame))
		return true
	}
	place.recycle()
	s.handle(spec, request)
	return true
}

// looksLikeHTTP spots a web page's attempt to reach Redis through a browser.
func looksLikeHTTP(name []byte) bool { return resp.Is(name, "POST") || resp.Is(name, "HOST:") }

// isOrdinary spares most requests the call of validate, which would find nothing.
func (s *session) isOrdinary(spec *command.Spec, argc int) bool {
	return spec != nil && spec.Shape == command.Keyed && !spec.NoMulti && spec.Accepts(argc) &&
		s.verdict == nil && s.login == loggedIn && s.pubSub == nil && len(s.worker.settings.Commands.Deny) == 0
}

// validate returns the error for a request that must not run, testing in Redis's order.
func (s *session) validate(spec *command.Spec, args [][]byte) resp.Reply {
	switch verdict := s.verdict; {
	case verdict != nil:
		s.verdict = nil
		return verdict
	case s.login == loginRequired && (spec == nil || !spec.NoAuth) && s.worker.release().ChecksLoginFirst():
		return resp.NoAuth
	case spec == nil:
		return resp.Error(s.worker.router.Commands().Unknown(args))
	case !spec.Accepts(len(args)):
		return resp.Error(spec.ArityError())
	case s.login == loginRequired && !spec.NoAuth:
		return resp.NoAuth
	case spec.NoMulti && s.inMulti():
		return s.notInMulti(spec)
	case spec.Shape == command.Refused:
		return refused(spec, spec.Reason)
	case spec.Shape == command.Handled && !spec.Understands(len(args)):
		return notUnderstood(spec)
	case spec.Shape == command.Handled || len(s.worker.settings.Commands.Deny) > 0:
		if reason := s.worker.forbids(spec); reason != "" {
			return refused(spec, reason)
		}
	}
	if s.pubSub != nil {
		return s.forbiddenToListener(spec, args)
	}
	return nil
}

func refused(spec *command.Spec, reason string) resp.Reply { return resp.Error(spec.Refusal(reason)) }

func notUnderstood(spec *command.Spec) resp.Reply {
	refusal := refused(spec, "it has an option that slotway does not know")
	if spec.Name == "exec" {
		return resp.ExecAbort(refusal)
	}
	return refusal
}

// handle runs a command that could not be forwarded.
func (s *session) handle(spec *command.Spec, request *resp.Request) {
	h, found := handlerOf(spec)
	switch {
	case h.now != nil && (h.job == nil || !s.worker.router.SuspectsHog()):
		s.reply(h.now(s, request.Args))
	default:
		own := resp.NewRequest(request.Args...)
		s.running = own
		s.startJob(func(j *router.Job) resp.Reply {
			defer s.logIfSlow(own.Args)
			s.deferMessages(spec)
			if found {
				return h.job(s, j, own.Args)
			}
			return j.Run(spec, own)
		}, s.reply)
		s.job.OnBlocked(s.beginBlock)
	}
}

// check runs test before the next request is offered again. If it returns an
// error reply, that answers the request.
func (s *session) check(test func(*router.Job) resp.Reply) {
	s.startJob(test, func(verdict resp.Reply) { s.verdict = verdict })
}

func (s *session) startJob(run func(*router.Job) resp.Reply, finish func(resp.Reply)) {
	s.job = s.pipeline.Start(run, func(reply resp.Reply, completed bool) {
		defer s.recoverPanic()
		s.job, s.running = nil, nil
		s.endBlock()
		if !completed {
			s.close()
			return
		}
		finish(reply)
		if s.pubSub != nil {
			s.pubSub.flushDeferred()
		}
		s.jobAnswered()
		s.conn.Redeliver()
	})
	if s.inputEnded {
		s.job.ClientLeft()
	}
}
