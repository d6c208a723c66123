package proxy

import (
	"errors"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/slotway/slotway/internal/admin"
	"github.com/slotway/slotway/internal/command"
)

var commandsTotal = prometheus.NewDesc("slotway_commands_total", "Commands received from clients.", []string{"command"}, nil)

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

func (adminSource) Describe(descriptions chan<- *prometheus.Desc) { descriptions <- commandsTotal }

func (a adminSource) Collect(metrics chan<- prometheus.Metric) {
	totals := map[int]uint64{}
	for _, w := range a.server.workers {
		w.loop.Call(func() {
			for id, count := range w.commandCounts {
				if count > 0 {
					totals[id] += count
				}
			}
		})
	}
	for id, count := range totals {
		metrics <- prometheus.MustNewConstMetric(commandsTotal, prometheus.CounterValue, float64(count), command.Name(id))
	}
}
