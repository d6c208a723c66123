package proxy

import (
	"bytes"
	"math"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router"
)

func (s *session) ping(args [][]byte) resp.Reply {
	if busy := s.worker.server.busy.Load(); busy != nil {
		return *busy
	}
	switch {
	case len(args) > 2:
		return resp.Error("ERR wrong number of arguments for 'ping' command")
	case s.inSubscribedMode():
		return resp.Array(resp.Bulk("pong"), resp.Bulk(bytes.Join(args[1:], nil)))
	case len(args) == 2:
		return resp.Bulk(args[1])
	}
	return resp.Pong
}

func (s *session) pingUnlessBusy(j *router.Job, args [][]byte) resp.Reply {
	if busy := j.AskSuspectedHog(); busy != nil {
		return busy
	}
	return s.ping(args)
}

func (*session) echo(args [][]byte) resp.Reply { return resp.Bulk(args[1]) }

func (s *session) quit([][]byte) resp.Reply {
	s.closing = true
	return resp.OK
}

func (s *session) reset(j *router.Job, _ [][]byte) resp.Reply {
	s.dropMulti()
	s.dropPubSub()
	s.selectRefused = false
	s.resetModes(j)
	s.protocol, s.labels.name = resp.RESP2, ""
	j.SetIdentity(backend.Identity{Protocol: resp.RESP2})
	s.pipeline.SetReadFrom(s.worker.settings.ReadFrom)
	s.setLogin(loginUnasked)
	return resp.Status("RESET")
}

func (s *session) selectDatabase(j *router.Job, args [][]byte) resp.Reply {
	index, ok := resp.ParseInt(args[1])
	databases := s.worker.databases()
	switch {
	case !ok:
		return resp.NotAnInteger
	case index < math.MinInt32 || index > math.MaxInt32:
		return resp.Errorf("ERR value is out of range, value must between %d and %d", math.MinInt32, math.MaxInt32)
	case index < 0:
		return resp.NoSuchDatabase
	case index >= int64(databases):
		s.selectRefused = true
		s.worker.server.selectLogged.Do(func() {
			s.worker.server.log.Warn("a client selected a database that the cluster does not have, and may go on in the one that it is in",
				"database", index, "databases", databases, "client", s.remote)
		})
		if databases == 1 {
			return resp.Errorf("%s: the cluster behind slotway has only database 0", resp.NoSuchDatabase.Text())
		}
		return resp.NoSuchDatabase
	}
	s.selectRefused = false
	j.SetIdentity(s.pipeline.Identity().InDatabase(int(index)))
	return resp.OK
}

// flushDatabase spares the data of a client that has not noticed SELECT's error.
func (s *session) flushDatabase(j *router.Job, args [][]byte) resp.Reply {
	if s.selectRefused {
		return resp.Errorf("ERR FLUSHDB would empty database %d, because this connection's last SELECT was refused; "+
			"SELECT that database first if it is the one meant", s.pipeline.Identity().Database)
	}
	return j.Run(s.worker.router.Commands().Lookup(args), resp.NewRequest(args...))
}

func (s *session) readOnly(*router.Job, [][]byte) resp.Reply {
	mode := s.worker.settings.ReadFrom
	if mode == config.ReadMaster {
		mode = config.ReadPreferReplica
	}
	s.pipeline.SetReadFrom(mode)
	s.askedReadOnly = true
	return resp.OK
}

func (s *session) readWrite(*router.Job, [][]byte) resp.Reply {
	s.pipeline.SetReadFrom(config.ReadMaster)
	s.askedReadOnly = false
	return resp.OK
}
