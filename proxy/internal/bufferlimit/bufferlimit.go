// Package bufferlimit chooses the clients to evict when the buffers of all
// workers' clients together exceed a limit: the largest, until the rest fit.
package bufferlimit

import (
	"cmp"
	"slices"
	"sync"
)

// Usage is the bytes buffered for the client with this ID.
type Usage struct{ Client, Bytes int64 }

// Total is what each worker last reported. Workers meet here a few times a
// second, and never for a request. The zero value is ready.
type Total[Worker comparable] struct {
	mu       sync.Mutex
	byWorker map[Worker][]Usage
}

// Report replaces a worker's clients, and keeps the slice. It strikes out and
// returns those of them that must go; other workers hear of theirs as they report.
func (t *Total[Worker]) Report(worker Worker, clients []Usage, limit int64) (evicted []int64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.byWorker == nil {
		t.byWorker = map[Worker][]Usage{}
	}
	t.byWorker[worker] = clients
	excess := -limit
	for _, list := range t.byWorker {
		for _, u := range list {
			excess += u.Bytes
		}
	}
	if excess <= 0 {
		return nil
	}

	var all []Usage
	for _, list := range t.byWorker {
		all = append(all, list...)
	}
	slices.SortFunc(all, largestFirst)
	var last Usage // to go
	for ; excess > 0; all = all[1:] {
		last = all[0]
		excess -= last.Bytes
	}
	t.byWorker[worker] = slices.DeleteFunc(clients, func(u Usage) bool {
		goes := largestFirst(u, last) <= 0
		if goes {
			evicted = append(evicted, u.Client)
		}
		return goes
	})
	return evicted
}

func largestFirst(a, b Usage) int {
	return cmp.Or(cmp.Compare(b.Bytes, a.Bytes), cmp.Compare(b.Client, a.Client))
}
