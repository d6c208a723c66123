package harness

import (
	"bufio"
	"io"
	"net"
	"strconv"
	"strings"
	"testing"

	"github.com/slotway/slotway/internal/localcluster"
)

// StandIn makes a real node behave as a server that cannot be installed. It gets
// each command, with the name in upper case, and returns the reply's bytes. node
// runs a command on the real one. Messages that a node sends unasked are not passed on.
type StandIn func(args []string, node func(args ...string) Reply) string

// NewStandInCluster starts three masters that are reached through standIn.
func NewStandInCluster(t testing.TB, standIn StandIn) *Cluster {
	t.Helper()
	c := &Cluster{opts: localcluster.Options{}}
	c.startRelayed(t, standIn)
	return c
}

// converse serves one connection until either side ends it.
func (s StandIn) converse(client, server net.Conn) {
	requests, replies := bufio.NewReader(client), bufio.NewReader(server)
	var broken error
	node := func(args ...string) (reply Reply) {
		if _, broken = io.WriteString(server, Array(args...)); broken == nil {
			reply, broken = readReply(replies)
		}
		return reply
	}
	for broken == nil {
		request, err := readReply(requests)
		if err != nil || len(request.Elems) == 0 {
			return
		}
		args := request.Texts()
		args[0] = strings.ToUpper(args[0])
		if _, err := io.WriteString(client, s(args, node)); err != nil {
			return
		}
	}
}

// WithCommand is a reply to COMMAND in which one entry is added or replaced. The
// command has one key, or none if key is 0.
func WithCommand(table Reply, name string, arity, key int, flags ...string) Reply {
	entry := "*6\r\n" + Bulk(name) + Integer(arity) + Array(flags...) + Integer(key) + Integer(key) + Integer(min(key, 1))
	entries := []Reply{{Raw: entry, Elems: []Reply{{Text: name}}}}
	for _, other := range table.Elems {
		if other.Elems[0].Text != name {
			entries = append(entries, other)
		}
	}
	return Reply{Kind: '*', Elems: entries, Raw: "*" + strconv.Itoa(len(entries)) + "\r\n" + joinRaw(entries)}
}
