package proxy

import (
	"context"
	"net"
	"time"

	"github.com/slotway/slotway/internal/resp"
)

// A client of TLS cannot be told of limits.clients before its handshake, so this
// many at a time are prepared without a seat. They fit in the descriptors' reserve.
const maxLatecomers = 8

// arrival is a client that has been accepted and has no session yet.
type arrival struct {
	conn          net.Conn
	remote, local net.Addr // the connection's own, or those in its PROXY header
	seated        bool     // it counts against limits.clients already
}

// welcome admits a client, after preparing it on a goroutine of its own if it
// needs that. When ctx ends, clients that are still being prepared are dropped.
func (s *Server) welcome(ctx context.Context, conn net.Conn) {
	client := arrival{conn: conn, remote: conn.RemoteAddr(), local: conn.LocalAddr()}
	if !s.needsPreparing(client) {
		s.admit(client)
		return
	}
	if client.seated = s.takeSeat(); !client.seated && !takeOne(&s.latecomers, maxLatecomers) {
		s.logFullHouse()
		if !s.needsTLS(client) {
			_, _ = conn.Write(resp.Errorf("ERR %v", errTooManyClients)) // a new socket takes a line without blocking
		}
		_ = conn.Close()
		return
	}
	s.preparing.Go(func() { s.prepareAndAdmit(ctx, client) })
}

func (s *Server) prepareAndAdmit(ctx context.Context, client arrival) {
	conn := client.conn
	spare := context.AfterFunc(ctx, func() { _ = conn.Close() })
	// Setting a deadline fails only on a closed connection, as reading then does.
	_ = conn.SetDeadline(time.Now().Add(s.settings.Load().Limits.HandshakeTimeout))
	err := s.prepare(&client)
	if !client.seated {
		s.latecomers.Add(-1)
	}
	// Once a worker has the client, only a drain may close it.
	if spare() && err == nil {
		_ = conn.SetDeadline(time.Time{})
		s.admit(client)
		return
	}
	if client.seated {
		s.seatedClients.Add(-1)
	}
	_ = conn.Close()
}

func (s *Server) needsPreparing(client arrival) bool {
	return s.trustsHeaderFrom(client.remote) || s.needsTLS(client)
}

// prepare does what comes before a client's first command, within the
// connection's deadline. It may replace the fields of client.
func (s *Server) prepare(client *arrival) error {
	if s.trustsHeaderFrom(client.remote) {
		if err := s.readProxyHeader(client); err != nil {
			return err
		}
	}
	return s.secure(client)
}
