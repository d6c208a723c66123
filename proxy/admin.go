package proxy

import (
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/admin"
	"github.com/slotway/slotway/internal/control"
	"github.com/slotway/slotway/internal/meter"
	"github.com/slotway/slotway/proxy/internal/clusterreport"
)

// A proxy that has reached no node for this many refresh intervals is cut off.
const cutOffAfter = 3

func (s *Server) serveAdmin() {
	if s.adminListener == nil {
		return
	}
	s.adminServer = &http.Server{
		Handler:           admin.Handler(adminSource{s}),
		ReadHeaderTimeout: 5 * time.Second,
		IdleTimeout:       2 * time.Minute,
		MaxHeaderBytes:    64 << 10,
		ErrorLog:          s.log.StandardLogger(&hclog.StandardLoggerOptions{ForceLevel: hclog.Warn}),
	}
	s.background.Go(func() { _ = s.adminServer.Serve(s.adminListener) })
}

// adminSource is a Server as its admin routes see it. No loop may call it.
type adminSource struct{ server *Server }

func (a adminSource) settings() *config.Config { return a.server.settings.Load() }

// Ready implements admin.Source. A lost shard does not count against a proxy:
// all the others of its tier have lost it too.
func (a adminSource) Ready() error {
	switch status := a.server.watcher.Status(); {
	case a.server.draining.Load():
		return errors.New("draining")
	case status.Map == nil:
		return errors.New("the cluster has not been reached yet")
	case control.Broken(status.LastError) && time.Since(status.LastSuccess) > cutOffAfter*a.settings().Backend.RefreshInterval:
		return fmt.Errorf("no node has been reached for %v", time.Since(status.LastSuccess).Round(time.Second))
	case status.LastSuccess.Sub(status.LastReached) > cutOffAfter*a.settings().Backend.RefreshInterval:
		return errors.New("a seed answers, but no node does at the address that it announces; see backend.address_map")
	}
	return nil
}

// Access implements admin.Source.
func (a adminSource) Access() admin.Access {
	observe := a.settings().Observe
	return admin.Access{Pprof: observe.Pprof, Token: observe.Token}
}

// Topology implements admin.Source.
func (a adminSource) Topology() admin.Topology { return a.server.reporter.Topology() }

// Counters implements admin.Source.
func (a adminSource) Counters() *admin.Counters {
	s := a.server
	status := s.watcher.Status()
	c := &admin.Counters{
		BlockedClients:  s.blockedClients.Load(),
		Connections:     s.lastClientID.Load(),
		MapAge:          s.reporter.MapAge(status),
		Refreshes:       status.Refreshes,
		FailedRefreshes: status.Failures,
	}
	c.Nodes, c.UnservedSlots = clusterreport.NodeCounters(status.Map)
	for _, w := range s.workers {
		w.loop.Call(func() { w.addCounters(c) })
	}
	c.Leases = max(c.LeaseLimit-s.freeLeases.Load(), 0)
	return c
}

func (w *worker) addCounters(c *admin.Counters) {
	c.Merge(w.meter)
	c.Clients += int64(len(w.sessions))
	c.BufferedBytes += w.loop.Buffers.Lent()
	limits := &w.settings.Limits
	c.ClientLimit, c.LeaseLimit, c.BufferLimit = int64(limits.Clients), int64(limits.Leases), int64(limits.TotalBuffer)
	pool := w.router.Pool()
	for node, links := range pool.Nodes() {
		if listed := c.Nodes[node.Addr]; listed != nil {
			listed.Merge(&node.Traffic)
			listed.Links += links
			listed.Troubled = listed.Troubled || !pool.Healthy(node)
		}
	}
}

// Heat implements admin.Source.
func (a adminSource) Heat() *meter.Heat {
	if !a.settings().Observe.HotKeys {
		return nil
	}
	heat := new(meter.Heat)
	for _, w := range a.server.workers {
		w.loop.Call(func() { w.sampler.AddTo(heat, w.loop.Now()) })
	}
	return heat
}
