package proxy

import (
	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router"
)

// What the proxy keeps for a queued command and for each argument, beyond their bytes.
const (
	queuedCommandOverhead  = 128
	queuedArgumentOverhead = 24
)

var (
	queuedReply    = resp.Status("QUEUED")
	execAbortReply = resp.Error("EXECABORT Transaction discarded because of previous errors.")
)

// multiState exists from WATCH or MULTI until the transaction ends.
type multiState struct {
	transaction router.Transaction
	open        bool // MULTI has been sent
	dirty       bool // a command was rejected since
	commands    int
	bytes       int
}

func (s *session) inMulti() bool { return s.multi != nil && s.multi.open }

func (s *session) notInMulti(spec *command.Spec) resp.Reply {
	if s.worker.release().NamesCommandNotInMulti() {
		return resp.Errorf("ERR Command '%s' not allowed inside a transaction", spec.Name)
	}
	return resp.Error("ERR Command not allowed inside a transaction")
}

// queuedCommands counts what an open transaction has queued; without one, the count is -1.
func (s *session) queuedCommands() (count, bytes int) {
	if !s.inMulti() {
		return -1, 0
	}
	return s.multi.commands, s.multi.bytes
}

func (s *session) watchedKeys() int {
	if s.multi == nil {
		return 0
	}
	return s.multi.transaction.Watched()
}

// takeMulti makes the client's transaction, or an empty one, the caller's to close.
func (s *session) takeMulti() *multiState {
	m := s.multi
	if s.multi = nil; m == nil {
		m = &multiState{}
	}
	return m
}

// dropMulti forgets the client's queued commands and watches.
func (s *session) dropMulti() {
	if s.multi != nil {
		s.takeMulti().transaction.Close()
	}
}

func (s *session) openMulti([][]byte) resp.Reply {
	s.multi = s.takeMulti()
	s.multi.open = true
	return resp.OK
}

func (s *session) watch(j *router.Job, args [][]byte) resp.Reply {
	m := s.takeMulti()
	defer func() {
		if s.multi = m; s.closed {
			s.dropMulti()
		}
	}()
	return j.Watch(&m.transaction, args[1:])
}

func (s *session) unwatch([][]byte) resp.Reply {
	s.dropMulti()
	return resp.OK
}

// reject answers a request that must not run, and has an open transaction fail.
func (s *session) reject(spec *command.Spec, rejection resp.Reply) {
	if spec != nil && spec.Name == "select" && rejection.HasCode("UNAVAILABLE") {
		s.selectRefused = true
	}
	switch m := s.multi; {
	case m == nil:
	case spec != nil && spec.Name == "exec":
		s.dropMulti()
	case m.open:
		m.dirty, m.bytes = true, 0
		m.transaction.Close()
	}
	s.reply(rejection)
}

// queue takes a request that arrives inside MULTI, unless it runs as it would outside.
func (s *session) queue(spec *command.Spec, request *resp.Request) (taken bool) {
	switch spec.Name {
	case "quit", "reset":
		return false
	case "multi":
		s.reply(resp.Error("ERR MULTI calls can not be nested"))
	case "watch":
		s.reply(resp.Error("ERR WATCH inside MULTI is not allowed"))
	case "discard":
		s.dropMulti()
		s.reply(resp.OK)
	case "exec":
		s.exec()
	default:
		s.enqueue(spec, request)
	}
	return true
}

func (s *session) enqueue(spec *command.Spec, request *resp.Request) {
	m := s.multi
	size := len(request.Frame) + queuedCommandOverhead + queuedArgumentOverhead*len(request.Args)
	switch {
	case m.dirty:
		s.reply(queuedReply)
	case int64(m.bytes+size) > int64(s.worker.settings.Limits.ClientBuffer):
		s.reject(spec, resp.Error("ERR the transaction is larger than limits.client_buffer"))
	default:
		m.transaction.Queue(spec, request)
		m.commands, m.bytes = m.commands+1, m.bytes+size
		s.reply(queuedReply)
	}
}

func (s *session) exec() {
	m := s.takeMulti()
	if m.dirty {
		s.reply(execAbortReply)
		return
	}
	place := s.newPendingReply()
	if s.pipeline.ForwardTransaction(&m.transaction, place.receiver()) {
		place.startTiming()
		place.await(m.bytes)
		return
	}
	place.recycle()
	s.startJob(func(j *router.Job) resp.Reply {
		defer s.logIfSlow([][]byte{[]byte("EXEC")})
		defer m.transaction.Close()
		s.deferMessages(s.lastCommand)
		return j.Exec(&m.transaction, func(spec *command.Spec, request *resp.Request) resp.Reply {
			return s.runQueued(j, spec, request)
		})
	}, s.reply)
}

// runQueued gives a command of a transaction to whatever answers it outside one.
func (s *session) runQueued(j *router.Job, spec *command.Spec, request *resp.Request) resp.Reply {
	switch h, found := handlerOf(spec); {
	case h.now != nil:
		return h.now(s, request.Args)
	case found:
		return h.job(s, j, request.Args)
	}
	return j.Run(spec, request)
}
