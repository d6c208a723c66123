package proxy

import (
	"context"
	"time"

	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router"
)

const (
	drainTick = 5 * time.Millisecond
	// restWait is how long a drain waits for a client to come to rest by itself,
	// so that no pipeline is cut in two.
	restWait = time.Second
	// A client that keeps its end open is closed once it has all its replies and
	// has been silent for this long. A request that met a closed socket would
	// reset the connection, and with it the replies still on their way.
	lingerSilence = 500 * time.Millisecond
)

// Shutdown drains the proxy and closes it. It reports unready for drain.delay,
// stops accepting, answers all that it has taken, and closes each client between
// two commands. When drain.timeout has passed as well, or ctx ends, it drops the
// clients that are left and returns the context's error.
func (s *Server) Shutdown(ctx context.Context) error {
	defer s.Close()
	timing := s.settings.Load().Drain
	s.draining.Store(true)
	select {
	case <-time.After(timing.Delay):
	case <-ctx.Done():
	}
	ctx, cancel := context.WithTimeout(ctx, timing.Timeout)
	defer cancel()

	s.stopAccepting()
	s.log.Info("no longer accepting clients", "limit", timing.Timeout)
	patience := min(restWait, timing.Timeout/2)
	defer time.AfterFunc(patience, s.stopPreparing).Stop()
	for _, w := range s.workers {
		w.loop.Post(func() { w.drain(patience) })
	}
	gone := make(chan struct{})
	go func() {
		s.preparing.Wait()
		s.clients.Wait()
		close(gone)
	}()
	select {
	case <-gone:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// drain closes the worker's clients, also those that have yet to reach it.
func (w *worker) drain(patience time.Duration) {
	cutAt := w.loop.Now() + patience
	w.loop.Every(drainTick, func() {
		for _, s := range w.sessions {
			s.advanceDrain(w.loop.Now() >= cutAt)
		}
	})
}

// drainState is the state of a client that a drain has come to.
type drainState struct {
	caughtUp    bool // it has the messages that were published before the drain
	cut         bool // it has nothing more taken than owed, and the rest of a transaction
	owed        int  // bytes of the input that had been read by the cut
	writeClosed bool
	lastInput   time.Duration
}

// advanceDrain takes the next step towards closing the client, if it is ready for one.
func (s *session) advanceDrain(outOfPatience bool) {
	if s.drain == nil {
		s.drain = &drainState{}
	}
	switch d := s.drain; {
	case d.writeClosed:
		if s.worker.loop.Now()-d.lastInput >= lingerSilence && s.conn.Delivered() {
			s.close()
		}
	case s.blocked && outOfPatience:
		s.job.Dismiss()
		s.cutOff()
	case s.closing:
	case !d.caughtUp && s.job == nil && (s.isSubscriber() || s.isMonitor()):
		d.caughtUp = true
		listener := s.pubSub
		s.check(func(j *router.Job) resp.Reply { listener.CatchUp(j); return nil })
	case outOfPatience || s.atRest():
		s.cutOff()
	}
}

// atRest reports a client that is between two rounds of commands. One that has
// only just connected is about to begin its first.
func (s *session) atRest() bool {
	return s.lastCommand != nil && s.multi == nil && s.job == nil &&
		s.replies.count == 0 && s.conn.Buffered() == 0 && s.conn.Unread() == 0
}

func (s *session) cutOff() {
	if d := s.drain; !d.cut {
		d.cut, d.owed = true, s.conn.Unread()
		s.conn.Redeliver()
	}
}

// pastCut reports that the request at this offset of the input is not to be taken.
func (s *session) pastCut(offset int) bool {
	return s.drain != nil && s.drain.cut && offset >= s.drain.owed && s.multi == nil
}

// noteDrainInput follows each round of dispatching during a drain.
func (s *session) noteDrainInput(consumed int) {
	d := s.drain
	d.owed -= consumed
	d.lastInput = s.worker.loop.Now()
	// A job may be a WATCH, which has not shown its transaction yet.
	if s.job == nil && s.pastCut(0) {
		s.closing = true
	}
	if s.closing {
		s.conn.PauseReading(false) // it may read nothing until it has written all
	}
}

// closeWrite ends the output of a client that has all its answers. Its input is
// discarded until it closes too, or advanceDrain does.
func (s *session) closeWrite() {
	if d := s.drain; !d.writeClosed {
		d.writeClosed, d.lastInput = true, s.worker.loop.Now()
		s.conn.CloseWrite()
	}
}
