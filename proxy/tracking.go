package proxy

import (
	"github.com/slotway/slotway/internal/reactor"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/proxy/internal/tracking"
	"github.com/slotway/slotway/router"
)

// trackingState is the state of a client that has tracking on.
type trackingState struct {
	tracking.Options
	target         *worker // of the client named by redirect
	brokenRedirect bool
	cachingGiven   bool // CLIENT CACHING covers the next command

	deferred   []resp.Reply // invalidations that wait for a job's reply
	afterJob   []resp.Reply // those that wait even if the job blocks
	flushTimer *reactor.Timer
}

// tracking is nil unless tracking is on.
func (s *session) tracking() *trackingState {
	if s.modes == nil {
		return nil
	}
	return s.modes.tracking
}

func (s *session) redirectID() int64 {
	if t := s.tracking(); t != nil {
		return t.Redirect
	}
	return -1
}

func (s *session) getRedirect([][]byte) resp.Reply { return resp.Int(s.redirectID()) }

func (s *session) setTracking(j *router.Job, args [][]byte) resp.Reply {
	var options tracking.Options
	var target *worker
	failed := options.Parse(args[3:], func(id int64) bool {
		return s.visit(j, id, func(peer *session) { target = peer.worker })
	})
	switch {
	case failed != nil:
		return failed
	case resp.Is(args[2], "OFF"):
		s.stopTracking(j)
		return resp.OK
	case !resp.Is(args[2], "ON"):
		return resp.SyntaxError
	}
	t := s.tracking()
	var current *tracking.Options
	if t != nil {
		current = &t.Options
	}
	if failed := options.Merge(current); failed != nil {
		return failed
	}
	if failed := j.Track(router.Tracking{
		Broadcast:  options.Broadcast,
		Prefixes:   options.Prefixes,
		NoLoop:     options.NoLoop,
		Redirected: options.Redirect != 0,
		Invalidate: s.invalidate,
	}); failed != nil {
		return failed
	}
	if t == nil {
		t = &trackingState{flushTimer: s.worker.loop.NewTimer(s.flushIfBlocked)}
		s.ownModes().tracking = t
	}
	t.Options, t.target, t.brokenRedirect = options, target, false
	s.pipeline.SetCaching(t.caches())
	if s.lastCommand.Name == "exec" {
		s.invalidate(nil) // the transaction's reads may have run already
	}
	return resp.OK
}

func (s *session) stopTracking(j *router.Job) {
	j.StopTracking()
	if s.tracking() != nil {
		s.flushInvalidations()
		s.modes.tracking = nil
	}
}

func (s *session) setCaching(args [][]byte) resp.Reply {
	t := s.tracking()
	yes, no := resp.Is(args[2], "YES"), resp.Is(args[2], "NO")
	switch {
	case t == nil:
		return resp.Error("ERR CLIENT CACHING can be called only when the client is in tracking mode with OPTIN or OPTOUT mode enabled")
	case yes && !t.OptIn:
		return resp.Error("ERR CLIENT CACHING YES is only valid when tracking is enabled in OPTIN mode.")
	case no && !t.OptOut:
		return resp.Error("ERR CLIENT CACHING NO is only valid when tracking is enabled in OPTOUT mode.")
	case !yes && !no:
		return resp.SyntaxError
	}
	t.cachingGiven = true
	return resp.OK
}

// caches reports whether the client may cache what its next command reads.
func (t *trackingState) caches() bool {
	if t.OptIn || t.OptOut {
		return t.cachingGiven == t.OptIn
	}
	return true
}

func (s *session) trackingInfo([][]byte) resp.Reply {
	flags, prefixes := []resp.Reply{resp.Bulk("off")}, []resp.Reply(nil)
	if t := s.tracking(); t != nil {
		flags = t.Flags(t.cachingGiven, t.brokenRedirect)
		for _, prefix := range t.Prefixes {
			prefixes = append(prefixes, resp.Bulk(prefix))
		}
	}
	return s.protocol.Map(
		resp.Bulk("flags"), s.protocol.Set(flags...),
		resp.Bulk("redirect"), resp.Int(s.redirectID()),
		resp.Bulk("prefixes"), resp.Array(prefixes...),
	)
}
