package proxy

import (
	"context"
	"sync/atomic"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/meter"
	"github.com/slotway/slotway/internal/reactor"
	"github.com/slotway/slotway/internal/release"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router"
)

// worker is one event loop with its own clients and its own links, so that a
// forwarded request crosses no lock, channel or goroutine.
type worker struct {
	server  *Server
	loop    *reactor.Loop
	clients atomic.Int64 // counted from admission; all other fields belong to the loop

	settings config.Config
	router   *router.Router
	sessions map[int64]*session
	periodicCheckState
	request      resp.Request // the one being dispatched
	undispatched int          // its bytes and those that its client has sent behind it
	places       *reactor.Slab[pendingReply]
	meter        *meter.Meter
	sampler      meter.Sampler
}

func startWorker(ctx context.Context, s *Server, settings config.Config, links backend.Options, shared *router.Shared) (*worker, error) {
	loop, err := reactor.New(settings.Transport != config.TransportGoroutines, func(err error) {
		s.log.Error("closing a connection after an internal error", "error", err)
	})
	if err != nil {
		return nil, err
	}
	w := &worker{
		server:   s,
		loop:     loop,
		settings: settings,
		sessions: map[int64]*session{},
		places:   reactor.NewSlab[pendingReply](loop, placesPerBlock),
	}
	links.OnLoginRefused = w.reviewLogin
	w.router = router.New(loop, backend.NewPool(ctx, loop, links), shared, &w.settings)
	w.periodicCheckTimer = loop.NewTimer(w.periodicCheck)
	w.startMeasuring()
	go loop.Run()
	return w, nil
}

// release is the cluster's version as clients see it, or zero until there is a map.
func (w *worker) release() release.Release {
	if cluster := w.router.Cluster(); cluster != nil {
		return cluster.Server.Release
	}
	return release.Release{}
}

// databases is zero until there is a map.
func (w *worker) databases() int {
	if cluster := w.router.Cluster(); cluster != nil {
		return cluster.Server.Databases
	}
	return 0
}

func (w *worker) stop() {
	w.loop.Post(func() {
		for _, s := range w.sessions {
			s.close()
		}
	})
	w.loop.Stop()
}
