package proxy

import (
	"strings"
	"time"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/reactor"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router"
)

const (
	// How much of the input behind a job is searched for subscriptions.
	lookAhead = 4 << 10
	// How long a publisher waits for a worker that lags.
	longestYield = 100 * time.Millisecond
)

// preparesConnection reports a command that may come before SUBSCRIBE without delaying it for long.
func preparesConnection(spec *command.Spec) bool {
	name := spec.Name
	return changesSubscriptions(name) || name == "hello" || name == "auth" || name == "select" || name == "ping" ||
		strings.HasPrefix(name, "client|set")
}

// announceSubscriptions tells publishers of the changes that the client's job is
// making, and of those that wait behind it in unread. A client that has yet to log
// in must not be able to delay publishers.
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

// awaitsSubscribers delays a command that must see the subscriptions sent
// before it: those that the proxy has yet to read, and for a script or a
// transaction those under way. A plain PUBLISH awaits the latter itself.
func (s *session) awaitsSubscribers(spec *command.Spec, args [][]byte) bool {
	r := s.worker.router
	if s.waitedForSubscribers || s.verdict != nil || s.login != loggedIn {
		return false
	}
	indirect := r.MayPublish(spec, args) || publishes(spec) && s.inMulti()
	// Any function may publish, and most do not, so they are spared the other workers.
	concerned := publishes(spec) || strings.HasPrefix(spec.Name, "pubsub|") || indirect && !strings.HasPrefix(spec.Name, "fcall")
	if concerned && s.ordered == 0 && s.yieldsToEarlierInput() {
		return true
	}
	if s.waitedForSubscribers = indirect && r.ChangesPending(); s.waitedForSubscribers {
		s.check(func(j *router.Job) resp.Reply { j.AwaitChanges(); return nil })
	}
	return s.waitedForSubscribers
}

// yieldsToEarlierInput stops dispatching until all that other clients have sent by
// now is read, unless it is already. A job would also wait for the client's own replies.
func (s *session) yieldsToEarlierInput() bool {
	w := s.worker
	lagging := s.conn.Lagging(w.server.loops)
	if s.ordered, s.yielding = w.undispatched, len(lagging) > 0; s.yielding {
		w.loop.Go(func(task *reactor.Task) {
			task.AwaitInput(lagging, w.loop.Now()+longestYield)
			s.yielding = false
			s.conn.Redeliver()
		})
	}
	return s.yielding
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
