package admin

import (
	"cmp"
	"fmt"
	"io"
	"net/http"
	"runtime/pprof"
	"runtime/trace"
	"strconv"
	"time"
)

const longestRecording = 600 // seconds

// serveProfile stands in for net/http/pprof. Importing that would publish
// profiles on an embedding program's default mux, and it shows the command
// line, which may contain a password.
func serveProfile(w http.ResponseWriter, r *http.Request) {
	switch name := r.PathValue("profile"); {
	case name == "":
		_, _ = fmt.Fprintln(w, "profile?seconds=30\ntrace?seconds=1")
		for _, profile := range pprof.Profiles() {
			_, _ = fmt.Fprintln(w, profile.Name())
		}
	case name == "profile":
		record(w, r, "30", pprof.StartCPUProfile, pprof.StopCPUProfile)
	case name == "trace":
		record(w, r, "1", trace.Start, trace.Stop)
	case pprof.Lookup(name) == nil:
		http.NotFound(w, r)
	case r.FormValue("seconds") != "":
		http.Error(w, "only profile and trace take seconds; compare two of these with pprof's -base", http.StatusBadRequest)
	default:
		debug, _ := strconv.Atoi(r.FormValue("debug"))
		_ = pprof.Lookup(name).WriteTo(w, debug)
	}
}

func record(w http.ResponseWriter, r *http.Request, usualSeconds string, start func(io.Writer) error, stop func()) {
	seconds, err := strconv.Atoi(cmp.Or(r.FormValue("seconds"), usualSeconds))
	if err != nil || seconds < 1 || seconds > longestRecording {
		http.Error(w, fmt.Sprintf("seconds must be a whole number from 1 to %d", longestRecording), http.StatusBadRequest)
		return
	}
	w.Header().Set("Content-Type", "application/octet-stream")
	if err := start(w); err != nil {
		http.Error(w, err.Error(), http.StatusConflict)
		return
	}
	defer stop()
	select {
	case <-time.After(time.Duration(seconds) * time.Second):
	case <-r.Context().Done():
	}
}
