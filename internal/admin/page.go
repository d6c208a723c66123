package admin

import (
	"embed"
	"math"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/slotway/slotway/internal/build"
	"github.com/slotway/slotway/internal/meter"
)

const hottestShown = 10

//go:embed page
var pageFiles embed.FS

func routePage(mux *http.ServeMux, source Source) {
	serve := func(pattern, file, kind string) {
		mux.HandleFunc("GET "+pattern, func(w http.ResponseWriter, _ *http.Request) {
			content, _ := pageFiles.ReadFile("page/" + file)
			w.Header().Set("Content-Type", kind+"; charset=utf-8")
			_, _ = w.Write(content)
		})
	}
	serve("/{$}", "index.html", "text/html")
	serve("/page/style.css", "style.css", "text/css")
	serve("/page/icon.svg", "icon.svg", "image/svg+xml")
	serve("/page/status.js", "status.js", "text/javascript")
	serve("/page/charts.js", "charts.js", "text/javascript")
	mux.HandleFunc("GET /page/status.json", func(w http.ResponseWriter, r *http.Request) { writeJSON(w, statusFor(r, source)) })
}

// status is what the page shows. It takes rates from two of these.
type status struct {
	Version  string   `json:"version"`
	Unready  string   `json:"unready"`
	Topology Topology `json:"topology"`

	Seconds float64            `json:"seconds"` // on a clock that only differences mean anything on
	Clients int64              `json:"clients"`
	Total   traffic            `json:"total"`
	Nodes   map[string]traffic `json:"nodes"`
	Bounds  []float64          `json:"bounds"`

	Sampling bool      `json:"sampling"`
	SlotLoad []float64 `json:"slotLoad"`
	HotSlots []int     `json:"hotSlots"`
	HotKeys  []hotKey  `json:"hotKeys"`
	// Hidden says why there are no key names: "token" or "remote".
	Hidden string `json:"hidden"`
}

type traffic struct {
	Commands uint64   `json:"commands"`
	Errors   uint64   `json:"errors"`
	Buckets  []uint64 `json:"buckets"`
}

type hotKey struct {
	Name string  `json:"name"`
	Slot int     `json:"slot"`
	Rate float64 `json:"rate"`
}

var epoch = time.Now()

func statusFor(r *http.Request, source Source) status {
	s := status{Version: build.Version(), Topology: source.Topology()}
	if err := source.Ready(); err != nil {
		s.Unready = err.Error()
	}
	s.addCounters(source.Counters())
	if token := source.Access().Token; !maySeeKeys(r, token) {
		if s.Hidden = "token"; token == "" {
			s.Hidden = "remote"
		}
	}
	if heat := source.Heat(); heat != nil {
		s.addHeat(heat)
	}
	return s
}

func (s *status) addCounters(counters *Counters) {
	s.Seconds, s.Clients = time.Since(epoch).Seconds(), counters.Clients
	all := counters.Unknown
	for _, counts := range counters.Commands {
		if counts != nil {
			all.Merge(counts)
		}
	}
	s.Total = newTraffic(all.Received, all.Errors[:], all.Latency.Distribution())
	s.Nodes = map[string]traffic{}
	for addr, node := range counters.Nodes {
		latency := node.Latency.Distribution()
		s.Nodes[addr] = newTraffic(latency.Count, node.Faults[:], latency)
	}
	for _, bound := range meter.Bounds {
		s.Bounds = append(s.Bounds, bound.Seconds())
	}
}

func newTraffic(commands uint64, errors []uint64, latency meter.Distribution) traffic {
	t := traffic{Commands: commands, Buckets: latency.Buckets[:]}
	for _, count := range errors {
		t.Errors += count
	}
	return t
}

func (s *status) addHeat(heat *meter.Heat) {
	s.Sampling, s.HotSlots, s.SlotLoad = true, heat.HotSlots(hottestShown), make([]float64, len(heat.Slots))
	for slot, rate := range &heat.Slots {
		s.SlotLoad[slot] = math.Round(rate*100) / 100
	}
	if s.Hidden == "" {
		for _, key := range heat.HotKeys(hottestShown) {
			s.HotKeys = append(s.HotKeys, hotKey{legible(key.Name), key.Slot, key.Rate})
		}
	}
}

// legible spells out the bytes of a key that are not visible text.
func legible(name string) string {
	quoted := strconv.Quote(name)
	return strings.ReplaceAll(quoted[1:len(quoted)-1], `\"`, `"`)
}
