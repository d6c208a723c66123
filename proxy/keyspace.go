package proxy

import (
	"net"
	"strconv"

	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router"
)

func (*session) fanOut(j *router.Job, args [][]byte) resp.Reply {
	return j.FanOut(resp.NewRequest(args...))
}

// configGet puts the proxy's own address where a node's would be.
func (s *session) configGet(j *router.Job, args [][]byte) resp.Reply {
	reply := s.fanOut(j, args)
	if !reply.IsAggregate() {
		return reply
	}
	host, port := s.worker.server.tcpEndpoint()
	pairs := reply.Elements()
	for i := 1; i < len(pairs); i += 2 {
		switch name := pairs[i-1].Text(); {
		case resp.Is(name, "BIND"):
			pairs[i] = resp.Bulk(host)
		case resp.Is(name, "PORT"):
			pairs[i] = resp.Bulk(strconv.Itoa(port))
		}
	}
	return s.protocol.Map(pairs...)
}

// tcpEndpoint is the first TCP address that the proxy listens on, if any.
func (s *Server) tcpEndpoint() (host string, port int) {
	for _, addr := range s.Addrs() {
		if tcp, ok := addr.(*net.TCPAddr); ok {
			return tcp.IP.String(), tcp.Port
		}
	}
	return "", 0
}
