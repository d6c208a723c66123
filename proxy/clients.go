package proxy

import (
	"cmp"
	"maps"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/meter"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/proxy/internal/clientlist"
	"github.com/slotway/slotway/router"
)

// activity is what CLIENT LIST tells of a client's past.
type activity struct {
	remote, local net.Addr
	openedAt      time.Duration
	lastActive    time.Duration
	lastCommand   *command.Spec  // nil if it was unknown
	unanswered    *meter.Command // lastCommand's counters, until it is answered or forwarded
}

func (s *session) clientInfo(_ *router.Job, args [][]byte) resp.Reply {
	return s.protocol.Verbatim(s.describe(args))
}

func (s *session) listClients(j *router.Job, args [][]byte) resp.Reply {
	filter, failed := s.filterParser().List(args[2:])
	if failed == nil && len(filter.Users) > 0 {
		failed = checkUsers(j, filter.Users, "LIST")
	}
	if failed != nil {
		return failed
	}
	lines := map[int64]string{}
	s.visitMatches(j, filter, func(peer *session) {
		if peer == s {
			lines[peer.id] = peer.describe(args)
		} else {
			lines[peer.id] = peer.describe(nil)
		}
	})
	ids := filter.Order
	if ids == nil {
		ids = slices.Sorted(maps.Keys(lines))
	}
	var text strings.Builder
	for _, id := range ids {
		text.WriteString(lines[id])
	}
	return s.protocol.Verbatim(text.String())
}

func (s *session) killClients(j *router.Job, args [][]byte) resp.Reply {
	filter, failed := s.filterParser().Kill(args[2:])
	if failed == nil {
		failed = checkUsers(j, filter.Users, "KILL")
	}
	if failed != nil {
		return failed
	}
	var killed int64
	s.visitMatches(j, filter, func(peer *session) {
		if killed++; peer == s {
			s.closing = true
		} else {
			peer.close()
		}
	})
	switch byAddress := len(args) == 3; {
	case !byAddress:
		return resp.Int(killed)
	case killed == 0:
		return resp.Error("ERR No such client")
	}
	return resp.OK
}

func (s *session) filterParser() clientlist.Parser {
	return clientlist.Parser{Release: s.worker.release(), Databases: s.worker.databases(), Self: s.id}
}

// checkUsers has a node judge the client's right to a subcommand of CLIENT, and
// whether the users exist, in a form that can match nobody.
func checkUsers(j *router.Job, users []string, subcommand string) (failed resp.Reply) {
	words := []string{"CLIENT", subcommand, "ADDR", "nobody"}
	for _, user := range users {
		words = append(words, "USER", user)
	}
	if reply := j.Do(resp.Command(words...)); reply.IsError() {
		return reply
	}
	return nil
}

// visitMatches is visitAll for the clients that filter chooses.
func (s *session) visitMatches(j *router.Job, filter *clientlist.Filter, visit func(peer *session)) {
	var client clientlist.Client // one allocation for all
	s.visitAll(j, func(peer *session) {
		if client = peer.snapshot(); filter.Matches(&client) {
			visit(peer)
		}
	})
}

func (s *session) snapshot() clientlist.Client {
	identity, t, now := s.pipeline.Identity(), s.tracking(), s.worker.loop.Now()
	return clientlist.Client{
		ID: s.id, Remote: s.remote, Local: s.local, User: s.user(), Database: identity.Database,
		Name: s.labels.name, LibraryName: s.labels.libraryName, LibraryVersion: s.labels.libraryVersion,
		Age: int64((now - s.openedAt) / time.Second), Idle: int64((now - s.lastActive) / time.Second),
		Monitor: s.isMonitor(), Subscriber: s.isSubscriber(), InMulti: s.inMulti(), Blocked: s.blocked, Closing: s.closing,
		Tracking: t != nil, BrokenRedirect: t != nil && t.brokenRedirect, Broadcast: t != nil && t.Broadcast,
		ReadOnly: s.askedReadOnly, NoEvict: s.noEvict, NoTouch: identity.NoTouch, ImportSource: identity.ImportSource,
		Redirectable: s.redirectable,
	}
}

// describe gives a client's line. running is its command, if it is the one that asks.
func (s *session) describe(running [][]byte) string {
	d := clientlist.Details{
		Protocol: s.protocol, Redirect: s.redirectID(), Watched: s.watchedKeys(),
		Input: s.conn.Unread(), Output: s.conn.Buffered(), Pending: s.replies.bytes,
	}
	if running != nil {
		d.Input += len(resp.NewRequest(running...).Frame)
	}
	for _, arg := range running {
		d.Arguments += len(arg)
	}
	if s.lastCommand != nil {
		d.Command = s.lastCommand.Name
	}
	// What a writing goroutine has taken may have been read by the client already.
	d.Writing = d.Output > 0 && s.conn.Sent() < s.conn.Written() && running == nil
	d.Channels, d.Patterns, d.ShardChannels = s.subscriptionCounts()
	d.Queued, d.QueuedBytes = s.queuedCommands()
	client := s.snapshot()
	return client.Line(d, s.worker.release())
}

func (s *session) user() string { return cmp.Or(s.pipeline.Identity().User, "default") }
