package proxy

import (
	"errors"
	"net/http"
	"time"

	"github.com/slotway/slotway/internal/admin"
)

func (s *Server) serveAdmin() {
	if s.adminListener == nil {
		return
	}
	s.adminServer = &http.Server{Handler: admin.Handler(adminSource{s}), ReadHeaderTimeout: 5 * time.Second}
	s.background.Go(func() { _ = s.adminServer.Serve(s.adminListener) })
}

// adminSource is a Server as its admin routes see it.
type adminSource struct{ server *Server }

func (a adminSource) Ready() error {
	switch {
	case a.server.draining.Load():
		return errors.New("draining")
	case a.server.watcher.Status().Map == nil:
		return errors.New("the cluster has not been reached yet")
	}
	return nil
}
