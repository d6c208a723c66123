package proxy

import (
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router"
)

func (s *session) killClients(j *router.Job, args [][]byte) resp.Reply {
	byAddress := len(args) == 3
	words := args[2:]
	if byAddress {
		words = [][]byte{[]byte("ADDR"), args[2]}
	}
	filter, failed := s.parseFilter(words, !byAddress)
	if failed != nil {
		return failed
	}
	if failed := checkUsers(j, filter.users, "KILL"); failed != nil {
		return failed
	}
	var killed int64
	s.visitAll(j, func(peer *session) {
		switch {
		case !filter.matches(peer):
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
