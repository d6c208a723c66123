package proxy

import (
	"slices"

	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router"
)

// killFilter chooses the clients of CLIENT KILL. What is unset matches all.
type killFilter struct {
	id, minAge          int64
	kind                clientType
	remote, local, user []byte
	skipMe              bool
}

func init() { handlers["client|kill"] = handler{job: (*session).killClients} }

func (s *session) killClients(j *router.Job, args [][]byte) resp.Reply {
	byAddress := len(args) == 3
	filter := killFilter{remote: args[2]}
	if !byAddress {
		filter = killFilter{skipMe: true}
		if failed := filter.parse(args[2:]); failed != nil {
			return failed
		}
	}
	if failed := mayKill(j, filter.user); failed != nil {
		return failed
	}
	var killed int64
	s.visitAll(j, func(peer *session) {
		switch {
		case !filter.matches(peer) || peer == s && filter.skipMe:
			return
		case peer == s:
			s.closing = true
		default:
			peer.close()
		}
		killed++
	})
	switch {
	case !byAddress:
		return resp.Int(killed)
	case killed == 0:
		return resp.Error("ERR No such client")
	}
	return resp.OK
}

// mayKill has a node judge the client's right to kill, and whether user exists,
// by a CLIENT KILL that can match nobody.
func mayKill(j *router.Job, user []byte) (failed resp.Reply) {
	words := []string{"CLIENT", "KILL", "ADDR", "nobody"}
	if user != nil {
		words = append(words, "USER", string(user))
	}
	if reply := j.Do(resp.Command(words...)); reply.IsError() {
		return reply
	}
	return nil
}

func (f *killFilter) parse(args [][]byte) (failed resp.Reply) {
	for pair := range slices.Chunk(args, 2) {
		if len(pair) < 2 {
			return resp.SyntaxError
		}
		name, value := pair[0], pair[1]
		number, isNumber := resp.ParseInt(value)
		switch {
		case resp.Is(name, "ID"):
			if f.id = number; !isNumber || number < 1 {
				return resp.Error("ERR client-id should be greater than 0")
			}
		case resp.Is(name, "MAXAGE") && !isNumber:
			return resp.Error("ERR maxage is not an integer or out of range")
		case resp.Is(name, "MAXAGE"):
			if f.minAge = number; number < 1 {
				return resp.Error("ERR maxage should be greater than 0")
			}
		case resp.Is(name, "TYPE"):
			if f.kind, failed = parseClientType(value); failed != nil {
				return failed
			}
		case resp.Is(name, "ADDR"):
			f.remote = value
		case resp.Is(name, "LADDR"):
			f.local = value
		case resp.Is(name, "USER"):
			f.user = value
		case resp.Is(name, "SKIPME") && (resp.Is(value, "YES") || resp.Is(value, "NO")):
			f.skipMe = resp.Is(value, "YES")
		default:
			return resp.SyntaxError
		}
	}
	return nil
}

func (f *killFilter) matches(s *session) bool {
	is := func(wanted []byte, actual string) bool { return wanted == nil || string(wanted) == actual }
	remote, local := s.addresses()
	return (f.id == 0 || f.id == s.id) && s.age() >= f.minAge && s.isOfType(f.kind) &&
		is(f.remote, remote) && is(f.local, local) && is(f.user, s.user())
}
