package proxy

import (
	"slices"
	"strings"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router"
)

// clientModes is the state of the CLIENT commands that bear on the commands
// after them. Most clients have none.
type clientModes struct {
	tracking *trackingState

	repliesOff, skipNext bool
	reoffered            bool // the request on offer has been offered before
}

func (s *session) ownModes() *clientModes {
	if s.modes == nil {
		s.modes = &clientModes{}
	}
	return s.modes
}

// offer is dispatch, under the client's modes if it has any.
func (s *session) offer(request *resp.Request) (taken bool) {
	m := s.modes
	if m == nil {
		return s.dispatch(request)
	}
	if !m.reoffered {
		s.muted, m.skipNext = m.repliesOff || m.skipNext, false
	}
	if m.tracking != nil {
		taken = s.dispatchTracked(m.tracking, request)
	} else {
		taken = s.dispatch(request)
	}
	m.reoffered = !taken
	if taken && s.job != nil && changesSubscriptions(s.lastCommand.Name) {
		s.muted = false // confirmations count as messages
	}
	return taken
}

func (s *session) dispatchTracked(t *trackingState, request *resp.Request) (taken bool) {
	// CLIENT CACHING outlasts other CLIENT commands, and covers a whole transaction.
	if !s.modes.reoffered && !s.inMulti() && !isClientCommand(s.lastCommand) {
		t.cachingGiven = false
	}
	spec := s.worker.router.Commands().Lookup(request.Args)
	// Queued, it would run too late for the reads beside it.
	if spec != nil && spec.Name == "client|caching" && s.inMulti() && t.OptIn {
		t.cachingGiven = true
	}
	s.pipeline.SetCaching(t.caches())

	// As from one Redis, PONG vouches that no invalidation is outstanding.
	if spec != nil && spec.Name == "ping" && !s.modes.reoffered && !s.inMulti() {
		s.check(func(j *router.Job) resp.Reply {
			j.AwaitInvalidations()
			return nil
		})
		return false
	}
	if taken = s.dispatch(request); taken && spec != nil {
		s.invalidateBlockingRead(t, spec, request.Args)
	}
	return taken
}

func isClientCommand(spec *command.Spec) bool {
	return spec != nil && strings.HasPrefix(spec.Name, "client|")
}

// resetModes is RESET's part in this. Like Redis, it leaves NO-EVICT on.
func (s *session) resetModes(j *router.Job) {
	s.stopTracking(j)
	s.askedReadOnly = false
	if m := s.modes; m != nil {
		s.muted = s.muted && !m.repliesOff
		m.repliesOff = false
	}
}

func (s *session) setReplyMode(args [][]byte) resp.Reply {
	switch m := s.ownModes(); {
	case resp.Is(args[2], "ON"):
		m.repliesOff, s.muted = false, false
	case resp.Is(args[2], "OFF"):
		m.repliesOff, s.muted = true, true
	case resp.Is(args[2], "SKIP"):
		m.skipNext, s.muted = !m.repliesOff, true
	default:
		return resp.SyntaxError
	}
	return resp.OK
}

// mutedReply is a place in the reply queue for a client that wants no reply.
type mutedReply pendingReply

// Answer implements router.Receiver.
func (m *mutedReply) Answer(reply resp.Reply) {
	p := (*pendingReply)(m)
	p.stopTiming(reply)
	p.timing = stopwatch{}
	p.Answer(nil)
}

// receiver is where the reply to the request being dispatched goes.
func (p *pendingReply) receiver() router.Receiver {
	if p.session.muted {
		return (*mutedReply)(p)
	}
	return p
}

func parseSwitch(word []byte) (on, ok bool) {
	on = resp.Is(word, "ON")
	return on, on || resp.Is(word, "OFF")
}

func (s *session) setNoEvict(args [][]byte) resp.Reply {
	on, ok := parseSwitch(args[2])
	if !ok {
		return resp.SyntaxError
	}
	s.noEvict = on
	return resp.OK
}

func (s *session) setNoTouch(j *router.Job, args [][]byte) resp.Reply {
	on, ok := parseSwitch(args[2])
	if !ok {
		return resp.SyntaxError
	}
	return j.SetNoTouch(on)
}

func (s *session) setImportSource(j *router.Job, args [][]byte) resp.Reply {
	on, ok := parseSwitch(args[2])
	if !ok {
		return j.Do(resp.NewRequest(args...)) // the error depends on the node's import-mode
	}
	return j.SetImportSource(on)
}

// setCapabilities only takes note. They are offers, which a server need not take up.
func (s *session) setCapabilities(args [][]byte) resp.Reply {
	s.redirectable = s.redirectable || slices.ContainsFunc(args[2:], func(name []byte) bool { return resp.Is(name, "REDIRECT") })
	return resp.OK
}
