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
	// A worker with clients looks this often at whether a periodic check is due.
	periodicCheckTick = 100 * time.Millisecond
	// That check visits every client, so it is this rare unless a limit is near.
	periodicCheckInterval = time.Second
)

var (
	errTooManyClients = errors.New("max number of clients reached") // Redis's words, which libraries know
	errNoLogin        = errors.New("no login within limits.handshake_timeout")
)

// quotas is what the workers of a server share of the limits.
type quotas struct {
	fileLimitClients int // as the limit on open files allows
	usedClientSlots  atomic.Int64
	excessHandshakes atomic.Int64 // see maxExcessHandshakes
	leaseLimit       atomic.Int64
	buffers          bufferlimit.Total[*worker]
}

// periodicCheckState belongs to a worker's loop.
type periodicCheckState struct {
	periodicCheckTimer *reactor.Timer
	checkedAt          time.Duration
	bufferedBytes      int64 // for all its clients, at that time
}

// limitState is where a client is against the limits.
type limitState struct {
	hasClientSlot        bool          // it counts against limits.clients
	unauthenticatedSince time.Duration // when it connected or logged out
	traffic              uint64        // changes whenever bytes move
	quietSince           time.Duration
}

// applyClientLimit counts a new client, unless it took its client slot before a handshake, or refuses it.
func (s *session) applyClientLimit() {
	w := s.worker
	s.unauthenticatedSince = w.loop.Now()
	s.pipeline.OnPanic(s.close)
	if !w.periodicCheckTimer.Running() {
		w.periodicCheckTimer.Reset(0)
	}
	if s.hasClientSlot = s.hasClientSlot || w.server.takeClientSlot(); !s.hasClientSlot {
		w.server.logClientLimit()
		s.closeWithError(errTooManyClients)
	}
}

func (s *Server) clientLimit() int { return min(s.settings.Load().Limits.Clients, s.fileLimitClients) }

func (s *Server) takeClientSlot() bool { return takeOne(&s.usedClientSlots, s.clientLimit()) }

// takeOne adds one to count, unless that would exceed limit.
func takeOne(count *atomic.Int64, limit int) bool {
	if count.Add(1) > int64(limit) {
		count.Add(-1)
		return false
	}
	return true
}

func (s *Server) logClientLimit() {
	s.log.Warn("refusing a client", "error", errTooManyClients, "limit", s.clientLimit())
}

func (s *session) freeClientSlot() {
	if s.hasClientSlot {
		s.worker.server.usedClientSlots.Add(-1)
	}
}

// refuseConn refuses a connection that cannot become a session. A new socket
// takes one line without blocking.
func (s *Server) refuseConn(conn net.Conn, cause error) {
	s.log.Error("refusing a client", "error", cause)
	_, _ = conn.Write(resp.Errorf("ERR %v: %v", errTooManyClients, cause))
	_ = conn.Close()
}

// fitClientsToFileLimit finds how many clients leave descriptors for the nodes.
func (s *Server) fitClientsToFileLimit(wanted int) {
	const leastReserve, mostReserve, reservedShare = 32, 1024, 8
	limit := descriptors.Limit()
	reserve := min(max(limit/reservedShare, leastReserve), mostReserve)
	if s.fileLimitClients = max(limit-reserve, 1); s.fileLimitClients < wanted {
		s.log.Info("the limit on open files allows fewer clients than limits.clients", "open_files", limit, "clients", s.fileLimitClients)
	}
}

// setLeaseLimit changes the cap. Leases beyond it last until they are released.
func (s *Server) setLeaseLimit(limit int) {
	if s.leaseLimit.Load() != int64(limit) {
		s.freeLeases.Add(int64(limit) - s.leaseLimit.Swap(int64(limit)))
	}
}

// closeWithError closes a client, and tells it why unless that could pass for the
// reply to a command under way.
func (s *session) closeWithError(cause error) {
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

// recoverPanic is deferred where code that serves many clients calls into one, so
// that a panic costs only that one.
func (s *session) recoverPanic() {
	if s.worker.loop.Panicked(recover()) {
		s.close()
	}
}

// periodicCheck applies the limits that no single request trips.
func (w *worker) periodicCheck() {
	if len(w.sessions) > 0 {
		w.periodicCheckTimer.Reset(periodicCheckTick)
	}
	limits, now := &w.settings.Limits, w.loop.Now()

	const checksPerTimeout = 4
	interval := min(periodicCheckInterval, limits.HandshakeTimeout/checksPerTimeout)
	if limits.IdleTimeout > 0 {
		interval = min(interval, limits.IdleTimeout/checksPerTimeout)
	}
	if len(w.sessions) > 0 && now-w.checkedAt < interval && !w.nearTotalBuffer() {
		return
	}
	w.checkedAt = now
	for _, s := range w.sessions {
		s.checkTimeouts(now)
	}
	w.checkBuffers()
}

func (s *session) checkTimeouts(now time.Duration) {
	defer s.recoverPanic()
	limits := &s.worker.settings.Limits
	if s.login != loggedIn && now-s.unauthenticatedSince >= limits.HandshakeTimeout {
		switch {
		case s.login == loginRequired:
			s.worker.server.log.Warn("closing a client", "error", errNoLogin)
			s.closeWithError(errNoLogin)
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
