package clientlist

import (
	"bytes"
	"fmt"
	"net"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/internal/release"
	"github.com/slotway/slotway/internal/resp"
)

var (
	redis7  = release.Of("redis", "7.0.15")
	valkey9 = release.Of("valkey", "9.1.0")

	local   = &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: 6379}
	socket  = &net.UnixAddr{Net: "unix", Name: "/s"}
	clients = []Client{
		{ID: 1, Remote: &net.TCPAddr{IP: net.IPv4(10, 0, 0, 1), Port: 1}, Local: local, User: "default", Age: 9},
		{ID: 2, Remote: &net.TCPAddr{IP: net.IPv4(10, 0, 0, 2), Port: 2}, Local: local, User: "app", Subscriber: true, Name: "n"},
		{ID: 3, Remote: socket, Local: socket, User: "app", Database: 1, Tracking: true, Idle: 5},
	}
)

// chosen is the IDs that a CLIENT subcommand from client 1 matches, or its error.
func chosen(version release.Release, command string) string {
	parser, words := Parser{Release: version, Databases: 2, Self: 1}, bytes.Fields([]byte(command))
	parse := parser.List
	if resp.Is(words[0], "KILL") {
		parse = parser.Kill
	}
	filter, failed := parse(words[1:])
	if failed != nil {
		return string(failed.Text())
	}
	var ids []int64
	for _, c := range clients {
		if filter.Matches(&c) {
			ids = append(ids, c.ID)
		}
	}
	return fmt.Sprint(ids)
}

func TestFiltersFollowTheVersion(t *testing.T) {
	const syntax = "ERR syntax error"
	for _, c := range []struct{ command, redis7, valkey9 string }{
		{"LIST", "[1 2 3]", "[1 2 3]"},
		{"LIST ID", syntax, syntax},
		{"LIST ID 3 1", "[1 3]", "[1 3]"},
		{"LIST TYPE pubsub", "[2]", "[2]"},
		{"LIST TYPE replica", "[]", "[]"},
		{"LIST TYPE x", "ERR Unknown client type 'x'", "ERR Unknown client type 'x'"},
		{"LIST USER app", syntax, "[2 3]"},
		{"LIST NOT-NAME n FLAGS tU IDLE 5", syntax, "[3]"},
		{"LIST DB 2", syntax, "ERR DB number should be between 0 and 1"},
		{"KILL 10.0.0.1:1", "[1]", "[1]"},
		{"KILL ADDR 10.0.0.1:1", "[]", "[]"},
		{"KILL MAXAGE 9 SKIPME no", "[1]", "[1]"},
		{"KILL LADDR /s:0", "[3]", "[3]"},
		{"KILL USER default USER app", "[2 3]", "[2 3]"},
	} {
		assert.Equal(t, c.redis7, chosen(redis7, c.command), c.command)
		assert.Equal(t, c.valkey9, chosen(valkey9, c.command), c.command)
	}
}

func TestLine(t *testing.T) {
	details := Details{Protocol: resp.RESP3, Queued: -1, Watched: 4, Input: 1, Output: 2, Pending: 4}
	assert.Equal(t, "id=3 addr=/s:0 laddr=/s:0 fd=-1 name= age=0 idle=5 flags=tU db=1 sub=0 psub=0 ssub=0 multi=-1 "+
		"qbuf=1 qbuf-free=0 argv-mem=0 multi-mem=0 rbs=0 rbp=0 obl=0 oll=0 omem=2 tot-mem=7 "+
		"events=r cmd=NULL user=app redir=0 resp=3 lib-name= lib-ver=\n", clients[2].Line(details, redis7))
	assert.Contains(t, clients[0].Line(details, valkey9), " flags=N capa= db=0 sub=0 psub=0 ssub=0 multi=-1 watch=4 ")
}

func FuzzFiltersFailWithOneLine(f *testing.F) {
	f.Add([]byte("ID 1 TYPE no\r\nne SKIPME yes MAXAGE 2"))
	f.Fuzz(func(t *testing.T, line []byte) {
		_, failed := Parser{Release: valkey9, Databases: 1}.Kill(bytes.Split(line, []byte(" ")))
		require.True(t, failed == nil || failed.IsError() && bytes.IndexAny(failed, "\r\n") == len(failed)-2, "%q", failed)
	})
}
