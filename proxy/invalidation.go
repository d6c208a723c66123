package proxy

import (
	"bytes"
	"time"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/proxy/internal/tracking"
)

// A blocked client's invalidations wait this long for a reply that the same
// write may have caused, since that comes over another connection.
const blockedDelay = 20 * time.Millisecond

// invalidate tells the client, or the one that it redirects to, of an array of
// keys, or with nil of all. The message follows the replies to all commands
// under way, since any of them may contain a value that it concerns.
func (s *session) invalidate(keys resp.Reply) {
	t := s.tracking()
	if t == nil || s.closed {
		return
	}
	t.deferred = append(t.deferred, bytes.Clone(keys))
	switch {
	case s.job == nil:
		s.flushInvalidations()
	case !t.flushTimer.Running():
		t.flushTimer.Reset(blockedDelay)
	}
}

// flushIfBlocked keeps a job that may never end from delaying invalidations.
func (s *session) flushIfBlocked() {
	defer s.recoverPanic()
	if s.blocked {
		s.flushInvalidations()
	} else if t := s.tracking(); t != nil && s.job != nil {
		t.flushTimer.Reset(blockedDelay)
	}
}

// flushInvalidations queues the deferred ones behind the replies still owed.
func (s *session) flushInvalidations() {
	t := s.tracking()
	if t == nil {
		return
	}
	t.flushTimer.Stop()
	deferred, id, target := t.deferred, t.Redirect, t.target
	t.deferred = nil
	for _, keys := range deferred {
		switch {
		case s.closed:
		case id == 0:
			s.pushInvalidation(keys, false)
		default:
			s.afterReplies(func() { target.loop.Post(func() { s.redirectInvalidation(keys, target, id) }) })
		}
	}
}

// redirectInvalidation runs on the loop of target, where s must not be touched.
func (s *session) redirectInvalidation(keys resp.Reply, target *worker, id int64) {
	if peer := target.sessions[id]; peer != nil {
		peer.pushInvalidation(keys, true)
		return
	}
	s.worker.loop.Post(func() {
		t := s.tracking()
		if t == nil || t.Redirect != id || s.closed {
			return
		}
		if t.brokenRedirect = true; s.protocol == resp.RESP3 {
			s.push(s.protocol.Push(resp.Bulk("tracking-redir-broken"), resp.Int(id)))
		}
	})
}

func (s *session) pushInvalidation(keys resp.Reply, redirected bool) {
	if keys == nil {
		keys = s.protocol.Null()
	}
	switch {
	case s.protocol == resp.RESP3:
		s.push(s.protocol.Push(resp.Bulk("invalidate"), keys))
	case redirected && s.isSubscriber():
		s.push(resp.Array(resp.Bulk("message"), resp.Bulk("__redis__:invalidate"), keys))
	}
}

// invalidateBlockingRead has the keys of a read that may block invalidated right
// after its reply: it waits on a connection that no node tracks.
func (s *session) invalidateBlockingRead(t *trackingState, spec *command.Spec, args [][]byte) {
	if s.job == nil || !spec.ReadOnly || spec.Shape != command.Blocking || t.Broadcast || !t.caches() {
		return
	}
	for _, key := range spec.Keys(args, nil) {
		t.afterJob = append(t.afterJob, resp.Array(resp.Bulk(args[key])))
	}
}

// jobAnswered sends the invalidations that have waited for a job's reply.
func (s *session) jobAnswered() {
	if t := s.tracking(); t != nil {
		t.deferred, t.afterJob = append(t.deferred, t.afterJob...), nil
		if t.Broadcast && len(t.deferred) > 1 {
			t.deferred = tracking.ByPrefix(t.deferred, t.Prefixes)
		}
		s.flushInvalidations()
	}
}
