package logging

import (
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/go-hclog"
)

const (
	foldInterval = 10 * time.Second
	// maxKinds bounds the folder's memory. Further kinds share one count per level.
	maxKinds = 256
)

// entry is a log entry whose message and arguments are safe to write and keep.
type entry struct {
	to    hclog.Logger
	level hclog.Level
	msg   string
	args  []any
}

func (e entry) write(extra ...any) { e.to.Log(e.level, e.msg, slices.Concat(e.args, extra)...) }

// kind is what repeats have in common. Of the arguments only "node" counts, so
// that one node's failure does not hide another's, while a client's port or an
// error's wording does not make each entry new.
type kind struct {
	level           hclog.Level
	name, msg, node string
}

func (e entry) kind() kind {
	k := kind{level: e.level, name: e.to.Name(), msg: e.msg}
	for pair := range slices.Chunk(slices.Concat(e.to.ImpliedArgs(), e.args), 2) {
		if pair[0] == "node" {
			k.node = fmt.Sprint(pair[1])
		}
	}
	return k
}

// run is the repeats of one kind since its last line.
type run struct {
	count int
	last  entry
	timer *time.Timer
}

// folder lets the first entry of a kind through, then writes the latest with a
// count once per foldInterval, until an interval passes without one.
type folder struct {
	mu   sync.Mutex
	runs map[kind]*run
}

// absorb reports whether e was counted in place of being written.
func (f *folder) absorb(e entry) bool {
	k := e.kind()
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.runs[k] == nil && len(f.runs) >= maxKinds {
		k = kind{level: e.level}
	}
	if r := f.runs[k]; r != nil {
		r.count++
		r.last = e
		return true
	}
	r := &run{}
	r.timer = time.AfterFunc(foldInterval, func() { f.endInterval(k, r) })
	f.runs[k] = r
	return false
}

func (f *folder) endInterval(k kind, r *run) {
	f.mu.Lock()
	var ended run
	switch {
	case f.runs[k] != r: // flushed meanwhile
	case r.count == 0:
		delete(f.runs, k)
	default:
		ended, *r = *r, run{timer: r.timer}
		r.timer.Reset(foldInterval)
	}
	f.mu.Unlock()
	ended.write(k)
}

func (f *folder) flush() {
	f.mu.Lock()
	runs := f.runs
	f.runs = map[kind]*run{}
	f.mu.Unlock()
	for k, r := range runs {
		r.timer.Stop()
		r.write(k)
	}
}

func (r run) write(k kind) {
	switch {
	case r.count == 0:
	case k == kind{level: k.level}:
		r.last.write("suppressed", r.count)
	default:
		r.last.write("repeated", r.count)
	}
}
