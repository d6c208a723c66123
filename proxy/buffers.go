package proxy

import (
	"cmp"
	"errors"
	"slices"
	"sync"
)

// A reply of this size is checked against limits.client_buffer before it is queued.
const largeReply = 64 << 10

var (
	errClientBuffer = errors.New("the connection's unprocessed input and unread replies exceed limits.client_buffer")
	errTotalBuffer  = errors.New("the clients' buffers exceed limits.total_buffer, and this connection's are among the largest")
)

// buffered is what the proxy holds for a client, apart from unprocessed input.
func (s *session) buffered() int {
	return s.conn.Held() + s.replies.bytes + s.pipeline.Gathered()
}

// affords reports whether the client may hold more bytes, and closes it if not.
func (s *session) affords(more int) bool {
	if int64(s.buffered()+more) <= int64(s.worker.settings.Limits.ClientBuffer) {
		return true
	}
	s.evict(errClientBuffer)
	return false
}

func (s *session) evict(cause error) {
	if !s.closed {
		s.worker.server.log.Warn("closing a client", "error", cause, "client", s.remote)
		s.dismiss(cause)
	}
}

// nearTotalBuffer is a cheap guess that this worker's clients hold enough to matter.
func (w *worker) nearTotalBuffer() bool {
	const margin = 4
	return max(w.held, w.loop.Buffers.Lent()) >= int64(w.settings.Limits.TotalBuffer)/int64(margin*len(w.server.workers))
}

// checkBuffers applies limits.client_buffer, and this worker's part of limits.total_buffer.
func (w *worker) checkBuffers() {
	var holdings []holding
	w.held = 0
	for _, s := range w.sessions {
		size := s.buffered() + s.conn.Unread()
		if size > 0 && !s.affords(s.conn.Unread()) {
			continue
		}
		if _, queued := s.queuedCommands(); size+queued > 0 {
			holdings = append(holdings, holding{client: s.id, size: int64(size + queued)})
			w.held += int64(size + queued)
		}
	}
	for _, id := range w.server.ledger.post(w, holdings, int64(w.settings.Limits.TotalBuffer)) {
		if s := w.sessions[id]; s != nil {
			s.evict(errTotalBuffer)
		}
	}
}

// holding is the bytes buffered for one client.
type holding struct{ client, size int64 }

// bufferLedger is what each worker's clients held at its last patrol. Workers
// meet here a few times a second, and never for a request.
type bufferLedger struct {
	mu       sync.Mutex
	holdings map[*worker][]holding
}

// post replaces a worker's holdings, and strikes out and returns those of its
// clients that must go. The largest of all workers' go, until the rest fit.
func (l *bufferLedger) post(w *worker, holdings []holding, limit int64) (evicted []int64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.holdings == nil {
		l.holdings = map[*worker][]holding{}
	}
	l.holdings[w] = holdings
	excess := -limit
	for _, list := range l.holdings {
		for _, h := range list {
			excess += h.size
		}
	}
	if excess <= 0 {
		return nil
	}

	var all []holding
	for _, list := range l.holdings {
		all = append(all, list...)
	}
	slices.SortFunc(all, largestFirst)
	var last holding // to go
	for ; excess > 0; all = all[1:] {
		last = all[0]
		excess -= last.size
	}
	l.holdings[w] = slices.DeleteFunc(holdings, func(h holding) bool {
		goes := largestFirst(h, last) <= 0
		if goes {
			evicted = append(evicted, h.client)
		}
		return goes
	})
	return evicted
}

func largestFirst(a, b holding) int {
	return cmp.Or(cmp.Compare(b.size, a.size), cmp.Compare(b.client, a.client))
}
