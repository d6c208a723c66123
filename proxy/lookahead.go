package proxy

import (
	"strings"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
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
// making, and of those that wait behind it in unread.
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
		s.pipeline.ExpectChanges(commands)
	}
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
