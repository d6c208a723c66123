package proxy

import (
	"strings"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router"
)

// How much of the input behind a job is searched for subscriptions.
const lookAhead = 4 << 10

// preparesConnection reports a command that may come before SUBSCRIBE without delaying it for long.
func preparesConnection(spec *command.Spec) bool {
	name := spec.Name
	return changesSubscriptions(name) || name == "hello" || name == "auth" || name == "select" || name == "ping" ||
		strings.HasPrefix(name, "client|set")
}

// announceSubscriptions tells publishers of the changes that the client's job is
// making, and of those that wait behind it in unread. A client that has yet to log
// in must not be able to hold publishers up.
func (s *session) announceSubscriptions(unread []byte) {
	var commands [][][]byte
	if s.job != nil && !s.closed && !s.inMulti() && s.login != loginRequired && (s.running == nil || preparesConnection(s.lastCommand)) {
		if s.running != nil && changesSubscriptions(s.lastCommand.Name) {
			commands = append(commands, s.running.Args)
		}
		commands = s.appendSubscriptions(commands, unread[:min(len(unread), lookAhead)])
	}
	if len(commands) > 0 || s.announced {
		s.announced = len(commands) > 0
		var current *router.PubSub
		if s.pubSub != nil {
			current = s.pubSub.PubSub
		}
		s.pipeline.ExpectChanges(commands, current)
	}
}

// awaitsSubscribers starts a check, once, for a command that publishes by way of
// a script or a transaction. A plain PUBLISH waits by itself.
func (s *session) awaitsSubscribers(spec *command.Spec, args [][]byte) bool {
	r := s.worker.router
	if !r.ChangesPending() || s.heldForSubscribers || s.verdict != nil || !r.MayPublish(spec, args) && (!publishes(spec) || !s.inMulti()) {
		return false
	}
	s.heldForSubscribers = true
	s.check(func(j *router.Job) resp.Reply { j.AwaitChanges(); return nil })
	return true
}

func (s *session) appendSubscriptions(commands [][][]byte, input []byte) [][][]byte {
	for len(input) > 0 {
		var scanner resp.RequestScanner
		var request resp.Request
		length, _ := scanner.Scan(input, &s.limits, &request)
		spec := s.worker.router.Commands().Lookup(request.Args)
		if length == 0 || spec == nil || !preparesConnection(spec) {
			break
		}
		if input = input[length:]; changesSubscriptions(spec.Name) {
			commands = append(commands, request.Args)
		}
	}
	return commands
}
