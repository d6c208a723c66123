package proxy

import (
	"errors"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/reactor"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router"
)

const (
	// While this much output waits for a client, its requests wait too.
	outputHighWater = 1 << 20
	// Reading pauses at this much input, if it is the nodes that are slow.
	inputHighWater = 256 << 10
)

// session is one client connection. It belongs to its worker's loop.
type session struct {
	worker   *worker
	conn     *reactor.Conn
	pipeline *router.Pipeline
	scanner  resp.RequestScanner
	limits   resp.Limits
	replies  replyQueue

	job     *router.Job   // while it runs, nothing more is dispatched
	running *resp.Request // the job's command, unless it is a check or EXEC
	blocked bool          // the job has its place among the waiters
	verdict resp.Reply    // what a check found against the next request
	ordered int           // bytes of input that follow all that other workers had been sent

	stalled    bool // input waits for room
	yielding   bool // see yieldsToEarlierInput
	inputEnded bool
	closing    bool // no more requests: close once the replies are out
	closed     bool

	id       int64
	protocol resp.Protocol
	login    loginState
	labels   clientLabels
	pubSub   *pubSubState
	multi    *multiState
	modes    *clientModes
	drain    *drainState
	activity
	limitState

	muted                bool // CLIENT REPLY drops the reply to the current command
	noEvict              bool
	askedReadOnly        bool
	redirectable         bool // it has sent CLIENT CAPA redirect
	announced            bool // see announceSubscriptions
	waitedForSubscribers bool // see awaitsSubscribers
	selectRefused        bool // it may believe that it is in another database
}

func (w *worker) openSession(id int64, client acceptedClient) {
	s := &session{
		worker:   w,
		id:       id,
		protocol: resp.RESP2,
		pipeline: w.router.NewPipeline(backend.Identity{Protocol: resp.RESP2}),
		replies:  replyQueue{window: firstWindow},
	}
	s.activity = activity{remote: client.remote, local: client.local, openedAt: w.loop.Now(), lastActive: w.loop.Now()}
	s.conn, s.hasClientSlot = w.loop.Adopt(client.conn, s), client.hasClientSlot
	w.sessions[id] = s
	s.applyClientLimit()
}

// Received implements reactor.Handler: it dispatches requests while there is room.
func (s *session) Received(data []byte) (consumed int) {
	if s.lastCommand == nil {
		s.refuseProxyHeader(data)
	}
	if s.login == loginUnasked && len(data) > 0 && s.job == nil {
		s.askWhetherToLogIn()
	}
	if len(data) > 0 && !s.stalled {
		s.worker.loop.NoteRequest(s.worker.loop.Now() - s.lastActive)
	}
	request, limits, version := &s.worker.request, &s.worker.settings.Limits, s.worker.release()
	s.limits.Arguments, s.limits.ArgumentSize = limits.Arguments, int64(limits.ArgumentSize)
	s.limits.Syntax = resp.Syntax{ChecksCRLF: version.ChecksCRLF(), JoinsQuotedWords: version.JoinsQuotedWords()}
	for s.stalled = !s.hasRoom(); !s.stalled && consumed < len(data) && !s.pastCut(consumed); s.stalled = !s.hasRoom() {
		length, err := s.scanner.Scan(data[consumed:], &s.limits, request)
		if err != nil {
			s.reply(resp.Error("ERR " + err.Error()))
			s.closing = true
		}
		if length == 0 {
			break
		}
		if s.worker.undispatched = len(data) - consumed; s.ordered < length {
			s.ordered = 0
		}
		if len(request.Args) == 0 || s.offer(request) {
			consumed, s.ordered = consumed+length, s.ordered-length
		}
	}
	if s.job != nil || s.announced {
		s.announceSubscriptions(data[consumed:])
	}
	if len(data) > inputHighWater {
		*request = resp.Request{} // it would keep a large buffer alive
	}

	if s.inputEnded && !s.stalled {
		s.closing = true
	}
	if s.drain != nil {
		s.noteDrainInput(consumed)
	}
	if s.closing || !s.affords(len(data)-consumed) {
		s.closeIfDone()
		return len(data)
	}
	s.applyBackpressure(len(data) - consumed)
	return consumed
}

func (s *session) hasRoom() bool {
	return s.job == nil && !s.yielding && !s.closing && s.replies.hasRoom() && s.conn.Buffered() < outputHighWater
}

// applyBackpressure pushes back on a client that sends faster than the nodes answer. One
// that does not read its replies is still read from, because it may be writing
// a whole pipeline first; so is a blocked one, to see it leave. An unauthenticated
// client is not.
func (s *session) applyBackpressure(unread int) {
	s.conn.PauseReading(s.stalled && unread >= inputHighWater && !s.blocked && (s.conn.Buffered() < outputHighWater || s.limits.Unauthenticated))
}

// resume goes on with stalled input, and closes a session that has finished.
func (s *session) resume() {
	if s.stalled || s.closing {
		s.conn.Redeliver()
	}
}

// Drained implements reactor.Handler.
func (s *session) Drained() { s.resume() }

// Ended implements reactor.Handler. What the client has sent still runs, and it
// may still be reading.
func (s *session) Ended(err error) {
	if errors.Is(err, reactor.ErrPanic) {
		s.close()
		return
	}
	s.inputEnded = true
	if s.job != nil {
		s.job.ClientLeft()
	}
	s.conn.Redeliver()
}

func (s *session) closeIfDone() {
	switch {
	case s.closed || s.job != nil || s.replies.count > 0 || s.conn.Buffered() > 0:
	case s.drain != nil && !s.inputEnded:
		s.closeWrite()
	default:
		s.close()
	}
}

// close drops the client at once. Commands under way finish unheard.
func (s *session) close() {
	if s.closed {
		return
	}
	s.closed, s.closing = true, true
	s.conn.Close()
	if s.job != nil {
		s.job.ClientLeft()
	}
	defer s.unregister() // also if what a panic left behind cannot be dropped
	s.dropMulti()
	s.dropPubSub()
	s.announceSubscriptions(nil)
	s.pipeline.Close()
}

func (s *session) unregister() {
	w := s.worker
	s.freeClientSlot()
	delete(w.sessions, s.id)
	w.clients.Add(-1)
	w.server.clients.Done()
}
