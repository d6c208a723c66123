package proxy

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/certs"
)

// loadTLS reads the files that secure clients' connections, if any are named.
func (s *Server) loadTLS(files config.ListenerTLS) error {
	if files.CertFile == "" {
		return nil
	}
	store, err := certs.Open(certs.Files{Cert: files.CertFile, Key: files.KeyFile, CA: files.ClientCAFile})
	if err != nil {
		return fmt.Errorf("setting tls: %w", err)
	}
	store.OnReloadError(func(err error) { s.log.Error("keeping the old certificates for clients", "error", err) })
	s.tls = store.ServerConfig()
	return nil
}

// needsTLS leaves out Unix sockets, as Redis does: their permissions guard them.
func (s *Server) needsTLS(client acceptedClient) bool {
	return s.tls != nil && client.conn.LocalAddr().Network() != "unix"
}

// secure makes the TLS handshake, if the client needs one. It blocks.
func (s *Server) secure(client *acceptedClient) error {
	if !s.needsTLS(*client) {
		return nil
	}
	conn := tls.Server(client.conn, s.tls)
	err := conn.Handshake()
	switch {
	case err == nil:
		client.conn = conn
	case errors.Is(err, io.EOF) || errors.Is(err, net.ErrClosed): // a probe of the port, or shutdown
	default:
		s.log.Warn("a client's TLS handshake failed", "client", client.remote.String(), "error", err)
	}
	return err
}
