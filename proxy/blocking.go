package proxy

import (
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router"
)

// beginBlock is called once the session's job has its place among the waiters.
func (s *session) beginBlock() {
	s.blocked = true
	s.worker.server.blockedClients.Add(1)
	s.conn.PauseReading(false)
	if s.pubSub != nil {
		s.pubSub.flushDeferred()
	}
}

// endBlock is called when any job ends. As on Redis, what a client sent behind
// a command that it left waiting does not run.
func (s *session) endBlock() {
	if s.blocked {
		s.blocked = false
		s.worker.server.blockedClients.Add(-1)
		s.closing = s.closing || s.inputEnded
	}
}

func (s *session) unblock(j *router.Job, args [][]byte) resp.Reply {
	withError := len(args) == 4 && resp.Is(args[3], "ERROR")
	id, ok := resp.ParseInt(args[2])
	switch {
	case len(args) > 4 && !s.worker.release().IgnoresExtraUnblockArguments():
		return resp.Errorf("ERR unknown subcommand or wrong number of arguments for '%.128s'. Try CLIENT HELP.", args[1])
	case len(args) == 4 && !withError && !resp.Is(args[3], "TIMEOUT"):
		return resp.Error("ERR CLIENT UNBLOCK reason should be TIMEOUT or ERROR")
	case !ok:
		return resp.NotAnInteger
	}
	var outcome func() bool
	s.visit(j, id, func(peer *session) {
		if peer.blocked {
			outcome = j.Unblock(peer.job, withError)
		}
	})
	if outcome != nil && outcome() {
		return resp.Int(1)
	}
	return resp.Int(0)
}
