package proxy

import (
	"errors"
	"net"
	"sync/atomic"
	"time"

	"github.com/slotway/slotway/internal/descriptors"
	"github.com/slotway/slotway/internal/reactor"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/proxy/internal/bufferlimit"
)

const (
	// A worker with clients looks this often at whether a patrol is due.
	patrolTick = 100 * time.Millisecond
	// A patrol visits every client, so it is this rare unless a limit is near.
	patrolInterval = time.Second
)

var (
	errTooManyClients = errors.New("max number of clients reached") // Redis's words, which libraries know
	errNoLogin        = errors.New("no login within limits.handshake_timeout")
)

// quotas is what the workers of a server share of the limits.
type quotas struct {
	clientRoom    int // as the limit on open files allows
	seatedClients atomic.Int64
	latecomers    atomic.Int64 // see maxLatecomers
	leaseLimit    atomic.Int64
	buffers       bufferlimit.Total
}

// patrolState belongs to a worker's loop.
type patrolState struct {
	patrolTimer *reactor.Timer
	patrolledAt time.Duration
	held        int64 // bytes, for all its clients, at that time
}

// standing is where a client is against the limits.
type standing struct {
	seated        bool          // it counts against limits.clients
	strangerSince time.Duration // when it connected or logged out
	traffic       uint64        // changes whenever bytes move
	quietSince    time.Duration
}

// seat counts a new client, unless it took its seat before a handshake, or turns it away.
func (s *session) seat() {
	w := s.worker
	s.strangerSince = w.loop.Now()
	s.pipeline.OnPanic(s.close)
	if !w.patrolTimer.Running() {
		w.patrolTimer.Reset(0)
	}
	if s.seated = s.seated || w.server.takeSeat(); !s.seated {
		w.server.logFullHouse()
		s.dismiss(errTooManyClients)
	}
}

func (s *Server) clientLimit() int { return min(s.settings.Load().Limits.Clients, s.clientRoom) }

func (s *Server) takeSeat() bool { return takeOne(&s.seatedClients, s.clientLimit()) }

// takeOne adds one to count, unless that would exceed limit.
func takeOne(count *atomic.Int64, limit int) bool {
	if count.Add(1) > int64(limit) {
		count.Add(-1)
		return false
	}
	return true
}

func (s *Server) logFullHouse() {
	s.log.Warn("refusing a client", "error", errTooManyClients, "limit", s.clientLimit())
}

func (s *session) unseat() {
	if s.seated {
		s.worker.server.seatedClients.Add(-1)
	}
}

// turnAway refuses a connection that cannot become a session. A new socket
// takes one line without blocking.
func (s *Server) turnAway(conn net.Conn, cause error) {
	s.log.Error("refusing a client", "error", cause)
	_, _ = conn.Write(resp.Errorf("ERR %v: %v", errTooManyClients, cause))
	_ = conn.Close()
}

// measureClientRoom finds how many clients leave descriptors for the nodes.
func (s *Server) measureClientRoom(wanted int) {
	const leastReserve, mostReserve, reservedShare = 32, 1024, 8
	limit := descriptors.Limit()
	reserve := min(max(limit/reservedShare, leastReserve), mostReserve)
	if s.clientRoom = max(limit-reserve, 1); s.clientRoom < wanted {
		s.log.Info("the limit on open files allows fewer clients than limits.clients", "open_files", limit, "clients", s.clientRoom)
	}
}

// setLeaseLimit changes the cap. Leases beyond it last until they are released.
func (s *Server) setLeaseLimit(limit int) {
	if s.leaseLimit.Load() != int64(limit) {
		s.freeLeases.Add(int64(limit) - s.leaseLimit.Swap(int64(limit)))
	}
}

// dismiss closes a client, and tells it why unless that could pass for the
// reply to a command under way.
func (s *session) dismiss(cause error) {
	if s.closing || s.job != nil || s.replies.count > 0 || s.conn.Buffered() > 0 {
		s.close()
		return
	}
	s.dropMulti()
	s.dropPubSub()
	s.send(resp.Errorf("ERR %v", cause))
	s.closing = true
	s.conn.Redeliver()
}

// contain is deferred where code that serves many clients calls into one, so
// that a panic costs only that one.
func (s *session) contain() {
	if s.worker.loop.Panicked(recover()) {
		s.close()
	}
}

// patrol applies the limits that no single request trips.
func (w *worker) patrol() {
	if len(w.sessions) > 0 {
		w.patrolTimer.Reset(patrolTick)
	}
	limits, now := &w.settings.Limits, w.loop.Now()

	const patrolsPerTimeout = 4
	interval := min(patrolInterval, limits.HandshakeTimeout/patrolsPerTimeout)
	if limits.IdleTimeout > 0 {
		interval = min(interval, limits.IdleTimeout/patrolsPerTimeout)
	}
	if len(w.sessions) > 0 && now-w.patrolledAt < interval && !w.nearTotalBuffer() {
		return
	}
	w.patrolledAt = now
	for _, s := range w.sessions {
		s.checkTimeouts(now)
	}
	w.checkBuffers()
}

func (s *session) checkTimeouts(now time.Duration) {
	defer s.contain()
	limits := &s.worker.settings.Limits
	if s.login != loggedIn && now-s.strangerSince >= limits.HandshakeTimeout {
		switch {
		case s.login == loginRequired:
			s.worker.server.log.Warn("closing a client", "error", errNoLogin)
			s.dismiss(errNoLogin)
			return
		case s.job == nil && !s.closing && s.worker.router.Cluster() != nil:
			s.askWhetherToLogIn() // silence is fine where no login is needed
		}
	}

	traffic := s.conn.Sent() + uint64(s.conn.Unread())
	if traffic != s.traffic || s.job != nil || s.replies.count > 0 || s.isSubscriber() || s.isMonitor() {
		s.traffic, s.quietSince = traffic, now
	}
	if limits.IdleTimeout > 0 && now-max(s.quietSince, s.lastActive) >= limits.IdleTimeout {
		s.worker.server.log.Debug("closing an idle client", "id", s.id)
		s.close()
	}
}
