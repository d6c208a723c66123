package proxy

import (
	"context"
	"net"
	"time"

	"github.com/slotway/slotway/internal/resp"
)

// A client of TLS cannot be told of limits.clients before its handshake, so this
// many at a time are prepared without a client slot. They fit in the
// descriptors' reserve.
const maxExcessHandshakes = 8

// acceptedClient is a client that has been accepted and has no session yet.
type acceptedClient struct {
	conn          net.Conn
	remote, local net.Addr // the connection's own, or those in its PROXY header
	hasClientSlot bool     // it counts against limits.clients already
}

// takeAccepted admits a client, after preparing it on a goroutine of its own if it
// needs that. When ctx ends, clients that are still being prepared are dropped.
func (s *Server) takeAccepted(ctx context.Context, conn net.Conn) {
	client := acceptedClient{conn: conn, remote: conn.RemoteAddr(), local: conn.LocalAddr()}
	if !s.needsPreparing(client) {
		s.admit(client)
		return
	}
	if client.hasClientSlot = s.takeClientSlot(); !client.hasClientSlot && !takeOne(&s.excessHandshakes, maxExcessHandshakes) {
		s.logClientLimit()
		if !s.needsTLS(client) {
			_, _ = conn.Write(resp.Errorf("ERR %v", errTooManyClients)) // a new socket takes a line without blocking
		}
		_ = conn.Close()
		return
	}
	s.preparing.Go(func() { s.prepareAndAdmit(ctx, client) })
}

func (s *Server) prepareAndAdmit(ctx context.Context, client acceptedClient) {
	conn := client.conn
	spare := context.AfterFunc(ctx, func() { _ = conn.Close() })
	// Setting a deadline fails only on a closed connection, as reading then does.
	_ = conn.SetDeadline(time.Now().Add(s.settings.Load().Limits.HandshakeTimeout))
	err := s.prepare(&client)
	if !client.hasClientSlot {
		s.excessHandshakes.Add(-1)
	}
	// Once a worker has the client, only a drain may close it.
	if spare() && err == nil {
		_ = conn.SetDeadline(time.Time{})
		s.admit(client)
		return
	}
	if client.hasClientSlot {
		s.usedClientSlots.Add(-1)
	}
	_ = conn.Close()
}

func (s *Server) needsPreparing(client acceptedClient) bool {
	return s.trustsHeaderFrom(client.remote) || s.needsTLS(client)
}

// prepare does what comes before a client's first command, within the
// connection's deadline. It may replace the fields of client.
func (s *Server) prepare(client *acceptedClient) error {
	if s.trustsHeaderFrom(client.remote) {
		if err := s.readProxyHeader(client); err != nil {
			return err
		}
	}
	return s.secure(client)
}
