// Package admin is the proxy's HTTP side: metrics, probes, the topology, the
// status page and profiles.
package admin

import (
	"encoding/json"
	"fmt"
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/slotway/slotway/internal/meter"
)

// Source is the proxy, as the admin routes see it. Any goroutine may call it.
type Source interface {
	// Ready returns nil, or why the proxy should get no new clients.
	Ready() error
	Counters() *Counters
	// Topology may take a moment, since it asks the nodes.
	Topology() Topology
	// Heat is nil while sampling is off.
	Heat() *meter.Heat
	Access() Access
}

// Access is the settings that decide what visitors get.
type Access struct {
	Pprof bool
	Token string
}

// The page needs nothing but its own files, and can turn no text into markup.
const contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"

// Handler serves the admin routes.
func Handler(source Source) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{source}, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))

	mux := http.NewServeMux()
	// A compressor would keep about a megabyte of an otherwise idle proxy in use.
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{DisableCompression: true}))
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { _, _ = fmt.Fprintln(w, "ok") })
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) {
		if err := source.Ready(); err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		_, _ = fmt.Fprintln(w, "ready")
	})
	mux.HandleFunc("GET /topology", func(w http.ResponseWriter, _ *http.Request) { writeJSON(w, source.Topology()) })
	mux.HandleFunc("GET /debug/pprof/{profile...}", func(w http.ResponseWriter, r *http.Request) {
		if !source.Access().Pprof {
			http.Error(w, "profiles are off; set observe.pprof", http.StatusNotFound)
			return
		}
		serveProfile(w, r)
	})
	routePage(mux, source)

	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", contentPolicy)
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")
		mux.ServeHTTP(w, r)
	})
}

func writeJSON[Document Topology | status](w http.ResponseWriter, document Document) {
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(document) // it fails only if the visitor has left
}
