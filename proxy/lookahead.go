package proxy

import (
	"strings"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/reactor"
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

// awaitsSubscribers starts a check, once, for a command that must see the
// subscriptions sent before it: those that another worker has yet to read, and
// for a script or a transaction those under way. A plain PUBLISH awaits these itself.
func (s *session) awaitsSubscribers(spec *command.Spec, args [][]byte) bool {
	w := s.worker
	// Any function may publish, and most do not, so they are spared the other workers.
	unordered := s.ordered <= 0 && !strings.HasPrefix(spec.Name, "fcall")
	if !unordered && !w.router.ChangesPending() || s.heldForSubscribers || s.verdict != nil || s.login != loggedIn {
		return false
	}
	indirect := w.router.MayPublish(spec, args) || publishes(spec) && s.inMulti()
	var lagging []*reactor.Loop
	if unordered && (indirect || publishes(spec) || strings.HasPrefix(spec.Name, "pubsub|")) {
		lagging, s.ordered = s.conn.Lagging(w.server.loops), w.undispatched
	}
	if len(lagging) == 0 && (!indirect || !w.router.ChangesPending()) {
		return false
	}
	s.heldForSubscribers = true
	s.check(func(j *router.Job) resp.Reply {
		if j.AwaitInput(lagging); indirect {
			j.AwaitChanges()
		}
		return nil
	})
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
