package proxy

import (
	"slices"
	"strings"

	"github.com/slotway/slotway/internal/reactor"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router"
)

// trackingOptions is what follows CLIENT TRACKING ON.
type trackingOptions struct {
	redirect                         int64
	broadcast, optIn, optOut, noLoop bool
	prefixes                         []string
}

// tracking is the state of a client that has tracking on.
type tracking struct {
	trackingOptions
	target         *worker // of the client named by redirect
	brokenRedirect bool
	cachingGiven   bool // CLIENT CACHING covers the next command

	held     []resp.Reply // invalidations that wait for a job's reply
	afterJob []resp.Reply // those that wait even if the job blocks
	release  *reactor.Timer
}

// tracking is nil unless tracking is on.
func (s *session) tracking() *tracking {
	if s.modes == nil {
		return nil
	}
	return s.modes.tracking
}

func (s *session) redirectID() int64 {
	if t := s.tracking(); t != nil {
		return t.redirect
	}
	return -1
}

func (s *session) getRedirect([][]byte) resp.Reply { return resp.Int(s.redirectID()) }

func (s *session) setTracking(j *router.Job, args [][]byte) resp.Reply {
	var options trackingOptions
	var target *worker
	failed := options.parse(args[3:], func(id int64) bool {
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
	if failed := options.conflict(t); failed != nil {
		return failed
	}
	if options.broadcast && len(options.prefixes) == 0 {
		options.prefixes = []string{""}
	}
	if t != nil {
		options.prefixes = append(options.prefixes, t.prefixes...)
	}
	slices.Sort(options.prefixes)
	options.prefixes = slices.Compact(options.prefixes)

	if failed := j.Track(router.Tracking{
		Broadcast:  options.broadcast,
		Prefixes:   options.prefixes,
		NoLoop:     options.noLoop,
		Redirected: options.redirect != 0,
		Invalidate: s.invalidate,
	}); failed != nil {
		return failed
	}
	if t == nil {
		t = &tracking{release: s.worker.loop.NewTimer(s.releaseIfBlocked)}
		s.ownModes().tracking = t
	}
	t.trackingOptions, t.target, t.brokenRedirect = options, target, false
	s.pipeline.SetCaching(t.caches())
	if s.lastCommand.Name == "exec" {
		s.invalidate(nil) // the transaction's reads may have run already
	}
	return resp.OK
}

func (s *session) stopTracking(j *router.Job) {
	j.StopTracking()
	if s.tracking() != nil {
		s.releaseInvalidations()
		s.modes.tracking = nil
	}
}

func (o *trackingOptions) parse(args [][]byte, exists func(id int64) bool) (failed resp.Reply) {
	for ; len(args) > 0; args = args[1:] {
		switch word := args[0]; {
		case resp.Is(word, "REDIRECT") && len(args) > 1:
			if o.redirect != 0 {
				return resp.Error("ERR A client can only redirect to a single other client")
			}
			args = args[1:]
			id, ok := resp.ParseInt(args[0])
			if !ok {
				return resp.NotAnInteger
			}
			if o.redirect = id; !exists(id) {
				return resp.Error("ERR The client ID you want redirect to does not exist")
			}
		case resp.Is(word, "PREFIX") && len(args) > 1:
			args = args[1:]
			o.prefixes = append(o.prefixes, string(args[0]))
		case resp.Is(word, "BCAST"):
			o.broadcast = true
		case resp.Is(word, "OPTIN"):
			o.optIn = true
		case resp.Is(word, "OPTOUT"):
			o.optOut = true
		case resp.Is(word, "NOLOOP"):
			o.noLoop = true
		default:
			return resp.SyntaxError
		}
	}
	return nil
}

// conflict tests the options, in Redis's order, against each other and against
// those in force, which may be nil.
func (o *trackingOptions) conflict(current *tracking) resp.Reply {
	const switchAdvice = " before disabling tracking for this client, and then re-enabling it with a different mode."
	switch {
	case !o.broadcast && len(o.prefixes) > 0:
		return resp.Error("ERR PREFIX option requires BCAST mode to be enabled")
	case current != nil && current.broadcast != o.broadcast:
		return resp.Error("ERR You can't switch BCAST mode on/off" + switchAdvice)
	case o.broadcast && (o.optIn || o.optOut):
		return resp.Error("ERR OPTIN and OPTOUT are not compatible with BCAST")
	case o.optIn && o.optOut:
		return resp.Error("ERR You can't specify both OPTIN mode and OPTOUT mode")
	case current != nil && (o.optIn && current.optOut || o.optOut && current.optIn):
		return resp.Error("ERR You can't switch OPTIN/OPTOUT mode" + switchAdvice)
	}
	var existing []string
	if current != nil {
		existing = current.prefixes
	}
	for i, prefix := range o.prefixes {
		if failed := overlap(prefix, existing, "an existing"); failed != nil {
			return failed
		}
		if failed := overlap(prefix, o.prefixes[i+1:], "another provided"); failed != nil {
			return failed
		}
	}
	return nil
}

func overlap(prefix string, others []string, kind string) resp.Reply {
	for _, other := range others {
		if strings.HasPrefix(prefix, other) || strings.HasPrefix(other, prefix) {
			return resp.Errorf("ERR Prefix '%s' overlaps with %s prefix '%s'. Prefixes for a single client must not overlap.", prefix, kind, other)
		}
	}
	return nil
}

func (s *session) setCaching(args [][]byte) resp.Reply {
	t := s.tracking()
	yes, no := resp.Is(args[2], "YES"), resp.Is(args[2], "NO")
	switch {
	case t == nil:
		return resp.Error("ERR CLIENT CACHING can be called only when the client is in tracking mode with OPTIN or OPTOUT mode enabled")
	case yes && !t.optIn:
		return resp.Error("ERR CLIENT CACHING YES is only valid when tracking is enabled in OPTIN mode.")
	case no && !t.optOut:
		return resp.Error("ERR CLIENT CACHING NO is only valid when tracking is enabled in OPTOUT mode.")
	case !yes && !no:
		return resp.SyntaxError
	}
	t.cachingGiven = true
	return resp.OK
}

// caches reports whether the client may cache what its next command reads.
func (t *tracking) caches() bool {
	if t.optIn || t.optOut {
		return t.cachingGiven == t.optIn
	}
	return true
}

func (s *session) trackingInfo([][]byte) resp.Reply {
	flags, prefixes := []resp.Reply{resp.Bulk("off")}, []resp.Reply(nil)
	if t := s.tracking(); t != nil {
		flags = nil
		for _, name := range flagsThatHold([]flag{
			{"on", true}, {"bcast", t.broadcast},
			{"optin", t.optIn}, {"caching-yes", t.optIn && t.cachingGiven},
			{"optout", t.optOut}, {"caching-no", t.optOut && t.cachingGiven},
			{"noloop", t.noLoop}, {"broken_redirect", t.brokenRedirect},
		}) {
			flags = append(flags, resp.Bulk(name))
		}
		for _, prefix := range t.prefixes {
			prefixes = append(prefixes, resp.Bulk(prefix))
		}
	}
	return s.protocol.Map(
		resp.Bulk("flags"), s.protocol.Set(flags...),
		resp.Bulk("redirect"), resp.Int(s.redirectID()),
		resp.Bulk("prefixes"), resp.Array(prefixes...),
	)
}
