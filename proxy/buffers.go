package proxy

import (
	"errors"

	"github.com/slotway/slotway/proxy/internal/bufferlimit"
)

// A reply of this size is checked against limits.client_buffer before it is queued.
const largeReply = 64 << 10

var (
	errClientBuffer = errors.New("the connection's unprocessed input and unread replies exceed limits.client_buffer")
	errTotalBuffer  = errors.New("the clients' buffers exceed limits.total_buffer, and this connection's are among the largest")
)

// buffered is what the proxy keeps for a client, apart from unprocessed input.
func (s *session) buffered() int {
	return s.conn.OutputMemory() + s.replies.bytes + s.pipeline.Gathered()
}

// affords reports whether the client may have more bytes buffered, and closes it if not.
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
		s.closeWithError(cause)
	}
}

// nearTotalBuffer is a cheap guess that this worker's clients buffer enough to matter.
func (w *worker) nearTotalBuffer() bool {
	const margin = 4
	return max(w.bufferedBytes, w.loop.Buffers.Lent()) >= int64(w.settings.Limits.TotalBuffer)/int64(margin*len(w.server.workers))
}

// checkBuffers applies limits.client_buffer, and this worker's part of limits.total_buffer.
func (w *worker) checkBuffers() {
	var usage []bufferlimit.Usage
	w.bufferedBytes = 0
	for _, s := range w.sessions {
		size := s.buffered() + s.conn.Unread()
		if size > 0 && !s.affords(s.conn.Unread()) {
			continue
		}
		if _, queued := s.queuedCommands(); size+queued > 0 {
			usage = append(usage, bufferlimit.Usage{Client: s.id, Bytes: int64(size + queued)})
			w.bufferedBytes += int64(size + queued)
		}
	}
	for _, id := range w.server.buffers.Report(w, usage, int64(w.settings.Limits.TotalBuffer)) {
		if s := w.sessions[id]; s != nil {
			s.evict(errTotalBuffer)
		}
	}
}
