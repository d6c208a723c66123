package proxy

import "context"

// Shutdown stops accepting, answers what clients have sent, and closes each
// between two commands. When ctx ends it drops those that are left, and returns
// ctx's error.
func (s *Server) Shutdown(ctx context.Context) error {
	s.draining.Store(true)
	s.stopAccepting()
	s.preparing.Wait()
	for _, w := range s.workers {
		w.loop.Post(func() {
			for _, client := range w.sessions {
				client.Ended(nil)
			}
		})
	}
	gone := make(chan struct{})
	go func() {
		s.clients.Wait()
		close(gone)
	}()
	select {
	case <-gone:
		return s.Close()
	case <-ctx.Done():
		_ = s.Close()
		return ctx.Err()
	}
}
