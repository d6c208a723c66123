package proxy

import (
	"net"

	"github.com/slotway/slotway/internal/proxyheader"
)

// trustsHeaderFrom reports whether a peer may speak for other addresses.
func (s *Server) trustsHeaderFrom(peer net.Addr) bool { return s.balancers.Load().Contains(peer) }

func (s *Server) trust(entries []string) error {
	balancers, err := proxyheader.ParseTrusted(entries)
	if err == nil {
		s.balancers.Store(&balancers)
	}
	return err
}
