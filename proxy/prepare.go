package proxy

import (
	"context"
	"net"
	"time"
)

// arrival is a client that has been accepted and has no session yet.
type arrival struct {
	conn          net.Conn
	remote, local net.Addr // the connection's own, or those in its PROXY header
}

// welcome admits a client, after preparing it on a goroutine of its own if it
// needs that. When ctx ends, clients that are still being prepared are dropped.
func (s *Server) welcome(ctx context.Context, conn net.Conn) {
	client := arrival{conn: conn, remote: conn.RemoteAddr(), local: conn.LocalAddr()}
	if !s.needsPreparing(client) {
		s.admit(client)
		return
	}
	s.preparing.Go(func() {
		defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
		// Setting a deadline fails only on a closed connection, as reading then does.
		_ = conn.SetDeadline(time.Now().Add(s.settings.Load().Limits.HandshakeTimeout))
		if err := s.prepare(&client); err != nil {
			_ = conn.Close()
			return
		}
		_ = conn.SetDeadline(time.Time{})
		s.admit(client)
	})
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
