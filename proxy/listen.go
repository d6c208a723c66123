package proxy

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"time"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/descriptors"
	"github.com/slotway/slotway/internal/unixsocket"
)

const acceptPause = 50 * time.Millisecond

func (s *Server) bind(cfg *config.Config) error {
	for _, addr := range cfg.Listen {
		listener, err := listen(addr, cfg.SocketMode)
		if err != nil {
			return fmt.Errorf("setting listen: %w", err)
		}
		s.listeners = append(s.listeners, listener)
	}
	if cfg.Admin != "off" {
		listener, err := net.Listen("tcp", cfg.Admin)
		if err != nil {
			return fmt.Errorf("setting admin: %w", err)
		}
		s.adminListener = listener
	}
	return nil
}

func listen(addr, socketMode string) (net.Listener, error) {
	if path, ok := strings.CutPrefix(addr, "unix:"); ok {
		return unixsocket.Listen(path, socketMode)
	}
	return net.Listen("tcp", addr)
}

func (s *Server) accept(ctx context.Context, listener net.Listener) {
	var spare descriptors.Spare
	defer spare.Close()
	for {
		conn, err := spare.Accept(listener)
		switch {
		case errors.Is(err, net.ErrClosed):
			return
		case errors.Is(err, descriptors.ErrExhausted):
			s.refuseConn(conn, err)
		case err != nil:
			s.log.Error("cannot accept a client", "error", err)
			time.Sleep(acceptPause)
		default:
			s.takeAccepted(ctx, conn)
		}
	}
}

// admit gives a client to the worker that has the fewest.
func (s *Server) admit(client acceptedClient) {
	chosen := s.workers[0]
	for _, w := range s.workers[1:] {
		if w.clients.Load() < chosen.clients.Load() {
			chosen = w
		}
	}
	chosen.clients.Add(1)
	s.clients.Add(1)
	id := s.lastClientID.Add(1)
	chosen.loop.Post(func() { chosen.openSession(id, client) })
}

func (s *Server) stopAccepting() {
	for _, listener := range s.listeners {
		_ = listener.Close()
	}
	s.accepting.Wait()
}
