// Package clientlist is the text of CLIENT LIST, CLIENT INFO and CLIENT KILL: a
// client's line, and the filters that choose clients, both as one server of the
// cluster's version has them. It works on snapshots, and touches no connection.
package clientlist

import (
	"cmp"
	"fmt"
	"net"
	"strconv"

	"github.com/slotway/slotway/internal/release"
	"github.com/slotway/slotway/internal/resp"
)

// Client is what filters can ask of a client. Making one needs no allocation.
type Client struct {
	ID                                      int64
	Remote, Local                           net.Addr
	User, Name, LibraryName, LibraryVersion string
	Database                                int
	// Age and Idle are in seconds.
	Age, Idle int64

	Monitor, Subscriber, InMulti, Blocked, Closing bool
	Tracking, BrokenRedirect, Broadcast            bool
	ReadOnly, NoEvict, NoTouch, ImportSource       bool
	// Redirectable is set by CLIENT CAPA redirect.
	Redirectable bool
}

// Details is the rest of a client's line.
type Details struct {
	// Command is the last one, or empty if it was unknown.
	Command  string
	Protocol resp.Protocol
	// Redirect is as in CLIENT GETREDIR.
	Redirect                          int64
	Channels, Patterns, ShardChannels int
	// Queued is -1 outside MULTI.
	Queued, Watched int
	// These are in bytes. Pending is the requests under way and their early replies.
	Input, Arguments, QueuedBytes, Output, Pending int
	// Writing says that output waits for the socket.
	Writing bool
}

// Line is the client's line, with its newline.
func (c *Client) Line(d Details, version release.Release) string {
	remote, local := Addresses(c.Remote, c.Local)
	events, capabilities, watched := "r", "", ""
	if d.Writing {
		events = "rw"
	}
	if version.ListsCapabilities() {
		capabilities = " capa=" + c.capabilities()
	}
	if version.ListsWatchedKeys() {
		watched = " watch=" + strconv.Itoa(d.Watched)
	}
	return fmt.Sprintf("id=%d addr=%s laddr=%s fd=-1 name=%s age=%d idle=%d flags=%s%s db=%d sub=%d psub=%d ssub=%d multi=%d%s "+
		"qbuf=%d qbuf-free=0 argv-mem=%d multi-mem=%d rbs=0 rbp=0 obl=0 oll=0 omem=%d tot-mem=%d "+
		"events=%s cmd=%s user=%s redir=%d resp=%d lib-name=%s lib-ver=%s\n",
		c.ID, remote, local, c.Name, c.Age, c.Idle, c.flags(), capabilities,
		c.Database, d.Channels, d.Patterns, d.ShardChannels, d.Queued, watched,
		d.Input, d.Arguments, d.QueuedBytes, d.Output, d.Input+d.Arguments+d.QueuedBytes+d.Output+d.Pending,
		events, cmp.Or(d.Command, "NULL"), c.User, d.Redirect, d.Protocol, c.LibraryName, c.LibraryVersion)
}

// Addresses words a connection's two ends. On a Unix socket both are its path.
func Addresses(remote, local net.Addr) (addr, laddr string) {
	if local.Network() == "unix" {
		return local.String() + ":0", local.String() + ":0"
	}
	return remote.String(), local.String()
}

func (c *Client) capabilities() string {
	if c.Redirectable {
		return "r"
	}
	return ""
}

func (c *Client) flags() string {
	var letters []byte
	for _, flag := range []struct {
		letter byte
		set    bool
	}{
		{'O', c.Monitor}, {'P', c.Subscriber}, {'x', c.InMulti}, {'b', c.Blocked},
		{'t', c.Tracking}, {'R', c.BrokenRedirect}, {'B', c.Broadcast},
		{'c', c.Closing}, {'U', c.Local.Network() == "unix"}, {'r', c.ReadOnly},
		{'e', c.NoEvict}, {'T', c.NoTouch}, {'I', c.ImportSource},
	} {
		if flag.set {
			letters = append(letters, flag.letter)
		}
	}
	return cmp.Or(string(letters), "N")
}
