// Package keylock lets the jobs of all loops take turns at names. They get them
// in the order of asking, and are woken when it is their turn. A job asks for
// all its names at once, so two can never wait for each other.
package keylock

import (
	"sync"
	"sync/atomic"

	"github.com/slotway/slotway/internal/intrusive"
	"github.com/slotway/slotway/router/internal/core"
)

// Table is a set of locks. The zero value is ready.
type Table struct {
	mu     sync.Mutex
	queues map[string]*intrusive.List[*place]
}

// request is one job's wish for some names.
type request struct {
	places  []place
	waiting atomic.Int64 // places that are not first in their queue
	wake    func()
}

type place struct {
	name    string
	request *request
	links   intrusive.Links[*place]
}

// Lock waits for distinct names. It returns nil if they are not free by the job's deadline.
func (t *Table) Lock(j *core.Job, names ...string) (unlock func()) {
	r := t.join(names, j.Task.PostWake)
	defer func() {
		if unlock == nil {
			t.leave(r)
		}
	}()
	if !j.Task.WaitUntil(j.Deadline, r.granted) {
		return nil
	}
	return func() { t.leave(r) }
}

func (r *request) granted() bool { return r.waiting.Load() == 0 }

func (t *Table) join(names []string, wake func()) *request {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.queues == nil {
		t.queues = map[string]*intrusive.List[*place]{}
	}
	r := &request{places: make([]place, len(names)), wake: wake}
	for i, name := range names {
		if t.queues[name] == nil {
			t.queues[name] = new(intrusive.List[*place])
		} else {
			r.waiting.Add(1)
		}
		p := &r.places[i]
		p.name, p.request = name, r
		t.queues[name].PushBack(p, &p.links)
	}
	return r
}

func (t *Table) leave(r *request) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for i := range r.places {
		p := &r.places[i]
		queue := t.queues[p.name]
		if next := p.links.Next(); queue.First() == p && next != nil && next.request.waiting.Add(-1) == 0 {
			next.request.wake()
		}
		if queue.Remove(&p.links); queue.Len() == 0 {
			delete(t.queues, p.name)
		}
	}
}
