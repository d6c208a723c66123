package proxy

import (
	"errors"
	"net"

	"github.com/slotway/slotway/internal/proxyheader"
)

var errUntrustedHeader = errors.New("a PROXY header is taken only from the addresses in proxy_protocol.trusted")

// trustsHeaderFrom reports whether a peer may speak for other addresses.
func (s *Server) trustsHeaderFrom(peer net.Addr) bool { return s.balancers.Load().Contains(peer) }

// readProxyHeader takes a client's addresses from its PROXY header, if it has one.
func (s *Server) readProxyHeader(client *acceptedClient) error {
	remote, local, err := proxyheader.Read(client.conn)
	if err != nil {
		s.log.Warn("dropping a client with a bad PROXY header", "peer", client.remote, "error", err)
		return err
	}
	client.remote, client.local = remote, local
	return nil
}

// refuseProxyHeader closes a client whose first input is a header. Answered as
// a command, it would shift every later reply by one.
func (s *session) refuseProxyHeader(input []byte) {
	if !s.closing && proxyheader.Starts(input) {
		s.worker.server.log.Warn("closing a client", "peer", s.remote, "error", errUntrustedHeader)
		s.closeWithError(errUntrustedHeader)
	}
}

func (s *Server) trust(entries []string) error {
	balancers, err := proxyheader.ParseTrusted(entries)
	if err == nil {
		s.balancers.Store(&balancers)
	}
	return err
}
