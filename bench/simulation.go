package main

import (
	"errors"
	"fmt"
	"net"
	"strings"
	"sync/atomic"

	"github.com/tidwall/redcon"

	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/topology"
)

// simulation is a cluster of more masters than one machine could run. Every key
// but "absent" holds the same value, and a node refuses keys that are not its own.
type simulation struct {
	listeners    []net.Listener
	slots, nodes resp.Reply
	value        resp.Reply
	gets         atomic.Int64
}

func simulate(masters int, value string) (*simulation, error) {
	s := &simulation{value: resp.Bulk(value)}
	var ranges []resp.Reply
	var lines strings.Builder
	var start []func()
	for i := range masters {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return nil, errors.Join(err, s.close())
		}
		s.listeners = append(s.listeners, listener)
		id, port := fmt.Sprintf("%040x", i+1), listener.Addr().(*net.TCPAddr).Port
		first, last := i*topology.Slots/masters, (i+1)*topology.Slots/masters-1
		ranges = append(ranges, resp.Array(resp.Int(int64(first)), resp.Int(int64(last)),
			resp.Array(resp.Bulk("127.0.0.1"), resp.Int(int64(port)), resp.Bulk(id))))
		fmt.Fprintf(&lines, "%s %s@0 master - 0 0 %d connected %d-%d\n", id, listener.Addr(), i+1, first, last)
		start = append(start, func() {
			_ = redcon.Serve(listener, func(conn redcon.Conn, request redcon.Command) {
				conn.WriteRaw(s.answer(request.Args, id, first, last))
			}, nil, nil)
		})
	}
	s.slots, s.nodes = resp.Array(ranges...), resp.Bulk(lines.String())
	for _, serve := range start {
		go serve()
	}
	return s, nil
}

func (s *simulation) answer(args [][]byte, id string, first, last int) resp.Reply {
	is := func(i int, word string) bool { return i < len(args) && resp.Is(args[i], word) }
	switch {
	case is(0, "GET") && len(args) == 2:
		if slot := topology.Slot(args[1]); slot < first || slot > last {
			return resp.Error("ERR this node does not own the key")
		}
		if string(args[1]) == "absent" {
			return resp.RESP2.Null()
		}
		s.gets.Add(1)
		return s.value
	case is(0, "SET"), is(0, "RESET"), is(0, "PING"):
		return resp.OK
	case is(0, "HELLO"):
		return resp.Array(resp.Bulk("server"), resp.Bulk("redis"), resp.Bulk("version"), resp.Bulk("7.0.15"))
	case is(0, "CLUSTER") && is(1, "MYID"):
		return resp.Bulk(id)
	case is(0, "CLUSTER") && is(1, "SLOTS"):
		return s.slots
	case is(0, "CLUSTER") && is(1, "NODES"):
		return resp.Bulk(myself(string(s.nodes.Text()), id))
	case is(0, "CLUSTER") && is(1, "INFO"):
		return resp.Bulk("cluster_state:ok\r\n")
	}
	return resp.Error("NOPERM this user has no permissions to run the command")
}

// myself marks a node's own line of CLUSTER NODES.
func myself(lines, id string) string {
	at := strings.Index(lines, id)
	return lines[:at] + strings.Replace(lines[at:], " master ", " myself,master ", 1)
}

func (s *simulation) close() (err error) {
	for _, listener := range s.listeners {
		err = errors.Join(err, listener.Close())
	}
	return err
}
