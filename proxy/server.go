// Package proxy makes a Redis or Valkey Cluster look like one Redis. It is the
// client side of slotway: listeners, sessions and their state, the order of
// replies, and the commands that the proxy answers itself.
package proxy

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/meter"
	"github.com/slotway/slotway/internal/proxyheader"
	"github.com/slotway/slotway/internal/reactor"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/proxy/internal/clusterreport"
	"github.com/slotway/slotway/router"
	"github.com/slotway/slotway/topology"
)

// Server is a running proxy. Its methods may be called from any goroutine.
type Server struct {
	log     hclog.Logger
	started time.Time
	watcher *topology.Watcher
	workers []*worker
	loops   []*reactor.Loop // the workers'
	quotas

	// settings are those in force, for use off the loops. They are replaced, never changed.
	settings  atomic.Pointer[config.Config]
	balancers atomic.Pointer[proxyheader.Trusted]
	reloading sync.Mutex

	tls           *tls.Config // nil unless clients use TLS
	listeners     []net.Listener
	adminListener net.Listener
	adminServer   *http.Server
	slowLog       meter.SlowLog
	reporter      *clusterreport.Reporter
	selectLogged  sync.Once

	lastClientID   atomic.Int64
	freeLeases     atomic.Int64
	blockedClients atomic.Int64
	busy           atomic.Pointer[resp.Reply] // see backend.Options
	clients        sync.WaitGroup
	draining       atomic.Bool

	mapped        chan struct{} // closed once the workers have a map
	markMapped    func()
	cancel        context.CancelFunc
	accepting     sync.WaitGroup
	preparing     sync.WaitGroup
	stopPreparing context.CancelFunc
	background    sync.WaitGroup
	closeOnce     sync.Once
}

// New binds the listeners and starts serving. It does not wait for the cluster,
// which need not be reachable yet. A nil log discards everything.
func New(cfg config.Config, log hclog.Logger) (*Server, error) {
	if err := cfg.Validate(); err != nil {
		return nil, err
	}
	if log == nil {
		log = hclog.NewNullLogger()
	}
	ctx, cancel := context.WithCancel(context.Background())
	s := &Server{log: log, started: time.Now(), mapped: make(chan struct{}), cancel: cancel}
	s.markMapped = sync.OnceFunc(func() {
		reportUnknownDenials(log, cfg.Commands.Deny, s.watcher.Status().Map.Server.Commands)
		close(s.mapped)
	})
	if err := s.start(ctx, &cfg); err != nil {
		_ = s.Close()
		return nil, err
	}
	return s, nil
}

func (s *Server) start(ctx context.Context, cfg *config.Config) error {
	s.settings.Store(cfg)
	if err := s.loadTLS(cfg.TLS); err != nil {
		return err
	}
	if err := s.trust(cfg.ProxyProtocol.Trusted); err != nil {
		return err
	}
	dialer, err := cfg.Backend.Dialer()
	if err != nil {
		return err
	}
	dialer.OnReloadError(func(err error) { s.log.Error("keeping the old backend certificates", "error", err) })
	if err := s.bind(cfg); err != nil {
		return err
	}
	s.watcher = topology.NewWatcher(topology.Options{
		Seeds:    cfg.Seeds,
		Login:    s.backendLogin,
		Dial:     dialer.Dial,
		Interval: cfg.Backend.RefreshInterval,
		Log:      s.log,
		OnChange: s.setMap,
		ProbeAll: cfg.ReadFrom != config.ReadMaster,
	})
	s.reporter = clusterreport.New(s.watcher, s.started)

	s.setLeaseLimit(cfg.Limits.Leases)
	s.fitClientsToFileLimit(cfg.Limits.Clients)
	links := backend.Options{
		Dial:           dialer.Dial,
		ConnectTimeout: cfg.Backend.ConnectTimeout,
		FreeLeases:     &s.freeLeases,
		Busy:           &s.busy,
		Login:          s.backendLogin,
		OnTrouble:      s.watcher.Refresh,
		Log:            s.log,
	}
	shared := &router.Shared{Watcher: s.watcher, Log: s.log}
	for range workerCount(cfg) {
		w, err := startWorker(ctx, s, *cfg, links, shared)
		if err != nil {
			return err
		}
		s.workers, s.loops = append(s.workers, w), append(s.loops, w.loop)
	}

	s.background.Go(func() { s.watcher.Run(ctx) })
	s.background.Go(func() { s.followPasswordFiles(ctx) })
	s.serveAdmin()
	var preparing context.Context
	preparing, s.stopPreparing = context.WithCancel(ctx)
	for _, listener := range s.listeners {
		s.accepting.Go(func() { s.accept(preparing, listener) })
	}
	return nil
}

// workerCount follows GOMAXPROCS, which heeds a container's CPU limit.
func workerCount(cfg *config.Config) int {
	if cfg.Workers > 0 {
		return cfg.Workers
	}
	return runtime.GOMAXPROCS(0)
}

func (s *Server) setMap(cluster *topology.Map) {
	for _, w := range s.workers {
		w.loop.Post(func() { w.router.SetMap(cluster) })
	}
	s.markMapped()
}

// Addrs returns the bound addresses, in the order of the listen setting.
func (s *Server) Addrs() []net.Addr {
	addrs := make([]net.Addr, len(s.listeners))
	for i, listener := range s.listeners {
		addrs[i] = listener.Addr()
	}
	return addrs
}

// AdminAddr returns the bound admin address, or nil if admin is off.
func (s *Server) AdminAddr() net.Addr {
	if s.adminListener == nil {
		return nil
	}
	return s.adminListener.Addr()
}

// WaitReady returns once the cluster has been discovered. If ctx ends first,
// the error also says what has stood in the way.
func (s *Server) WaitReady(ctx context.Context) error {
	select {
	case <-s.mapped:
		return nil
	case <-ctx.Done():
		return fmt.Errorf("waiting for the cluster: %w", errors.Join(ctx.Err(), s.watcher.Status().LastError))
	}
}

// Close stops the proxy at once, dropping its clients.
func (s *Server) Close() error {
	s.closeOnce.Do(func() {
		s.stopAccepting()
		if s.adminServer != nil {
			_ = s.adminServer.Close()
		}
		if s.adminListener != nil {
			_ = s.adminListener.Close()
		}
		s.cancel()
		s.preparing.Wait()
		s.background.Wait()
		for _, w := range s.workers {
			w.stop()
		}
	})
	return nil
}
