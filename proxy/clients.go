package proxy

import (
	"cmp"
	"fmt"
	"maps"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/meter"
	"github.com/slotway/slotway/internal/resp"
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

// clientType is a TYPE of CLIENT LIST and CLIENT KILL.
type clientType uint8

const (
	anyClient clientType = iota
	normalClient
	pubSubClient
	replicationClient // the proxy has none
)

var clientTypes = map[string]clientType{
	"normal": normalClient, "pubsub": pubSubClient,
	"master": replicationClient, "slave": replicationClient, "replica": replicationClient, "primary": replicationClient,
}

func parseClientType(name []byte) (kind clientType, failed resp.Reply) {
	if kind = clientTypes[strings.ToLower(string(name))]; kind == anyClient {
		return kind, resp.Errorf("ERR Unknown client type '%s'", name)
	}
	return kind, nil
}

func (s *session) isOfType(kind clientType) bool {
	if s.isSubscriber() {
		return kind == anyClient || kind == pubSubClient
	}
	return kind == anyClient || kind == normalClient
}

func (s *session) clientInfo(_ *router.Job, args [][]byte) resp.Reply {
	return s.protocol.Verbatim(s.describe(args))
}

func (s *session) listClients(j *router.Job, args [][]byte) resp.Reply {
	var filter *clientFilter
	var ids []int64 // in the order to list them, if that is not their own
	var failed resp.Reply
	switch {
	case len(args) == 2, len(args) == 4 && resp.Is(args[2], "TYPE"), len(args) > 3 && s.worker.release.FiltersClientList():
		filter, failed = s.parseFilter(args[2:], false)
	case len(args) > 3 && resp.Is(args[2], "ID"):
		for _, arg := range args[3:] {
			id, ok := resp.ParseInt(arg)
			if !ok {
				return resp.Error("ERR Invalid client ID")
			}
			ids = append(ids, id)
		}
		filter = &clientFilter{tests: map[string]clientTest{"id": hasID(ids)}}
	default:
		failed = resp.SyntaxError
	}
	if failed == nil && len(filter.users) > 0 {
		failed = checkUsers(j, filter.users, "LIST")
	}
	if failed != nil {
		return failed
	}

	lines := map[int64]string{}
	s.visitAll(j, func(peer *session) {
		switch {
		case !filter.matches(peer):
		case peer == s:
			lines[peer.id] = peer.describe(args)
		default:
			lines[peer.id] = peer.describe(nil)
		}
	})
	if ids == nil {
		ids = slices.Sorted(maps.Keys(lines))
	}
	var text strings.Builder
	for _, id := range ids {
		text.WriteString(lines[id])
	}
	return s.protocol.Verbatim(text.String())
}

// describe gives a client's line. running is its command, if it is the one that asks.
func (s *session) describe(running [][]byte) string {
	input, arguments, output := s.conn.Unread(), 0, s.conn.Buffered()
	if running != nil {
		input += len(resp.NewRequest(running...).Frame)
	}
	for _, arg := range running {
		arguments += len(arg)
	}
	name, events := "NULL", "r"
	if s.lastCommand != nil {
		name = s.lastCommand.Name
	}
	// What a writing goroutine holds may have been read by the client already.
	if output > 0 && s.conn.Sent() < s.conn.Written() && running == nil {
		events = "rw"
	}
	remote, local := s.addresses()
	channels, patterns, shardChannels := s.subscriptionCounts()
	queued, queuedBytes := s.queuedCommands()
	var capabilities, watched string
	if s.worker.release.ListsCapabilities() {
		capabilities = " capa=" + s.capabilities()
	}
	if s.worker.release.ListsWatchedKeys() {
		watched = " watch=" + strconv.Itoa(s.watchedKeys())
	}
	return fmt.Sprintf("id=%d addr=%s laddr=%s fd=-1 name=%s age=%d idle=%d flags=%s%s db=%d sub=%d psub=%d ssub=%d multi=%d%s "+
		"qbuf=%d qbuf-free=0 argv-mem=%d multi-mem=%d rbs=0 rbp=0 obl=0 oll=0 omem=%d tot-mem=%d "+
		"events=%s cmd=%s user=%s redir=%d resp=%d lib-name=%s lib-ver=%s\n",
		s.id, remote, local, s.labels.name, s.age(), s.idle(), s.flags(), capabilities,
		s.pipeline.Identity().Database, channels, patterns, shardChannels, queued, watched,
		input, arguments, queuedBytes, output, input+arguments+queuedBytes+output+s.replies.bytes,
		events, name, s.user(), s.redirectID(), s.protocol, s.labels.libraryName, s.labels.libraryVersion)
}

// idle is in seconds.
func (s *session) idle() int64 { return int64((s.worker.loop.Now() - s.lastActive) / time.Second) }

func (s *session) capabilities() string {
	if s.redirectable {
		return "r"
	}
	return ""
}

// age is in seconds.
func (s *session) age() int64 { return int64((s.worker.loop.Now() - s.openedAt) / time.Second) }

func (s *session) user() string { return cmp.Or(s.pipeline.Identity().User, "default") }

func (s *session) onUnixSocket() bool { return s.local.Network() == "unix" }

func (s *session) addresses() (remote, local string) {
	if s.onUnixSocket() {
		return s.local.String() + ":0", s.local.String() + ":0"
	}
	return s.remote.String(), s.local.String()
}

func (s *session) flags() string {
	t := s.tracking()
	return cmp.Or(strings.Join(flagsThatHold([]flag{
		{"O", s.isMonitor()}, {"P", s.isSubscriber()}, {"x", s.inMulti()}, {"b", s.blocked},
		{"t", t != nil}, {"R", t != nil && t.brokenRedirect}, {"B", t != nil && t.broadcast},
		{"c", s.closing}, {"U", s.onUnixSocket()}, {"r", s.askedReadOnly}, {"e", s.noEvict}, {"T", s.pipeline.Identity().NoTouch},
		{"I", s.pipeline.Identity().ImportSource},
	}), ""), "N")
}

type flag struct {
	name  string
	holds bool
}

func flagsThatHold(flags []flag) (names []string) {
	for _, f := range flags {
		if f.holds {
			names = append(names, f.name)
		}
	}
	return names
}
