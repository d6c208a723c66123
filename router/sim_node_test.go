package router_test

import (
	"context"
	"errors"
	"math"
	"net"
	"strings"
	"sync/atomic"

	"github.com/slotway/slotway/internal/resp"
)

// nodeName is both a node's ID and its host.
type nodeName string

var nodeNames = []nodeName{"M1", "M2", "M3", "M4"}

const nodePort = 6379

// readSize is the most that a node takes from a connection at once.
const readSize = 4 << 10

// node is the far end of the router's links. It answers handshakes, and hands
// every other command to the test as an arrival.
type node struct {
	name     nodeName
	arrivals *mailbox[arrival]
	opened   mailbox[*connection] // since the last cut

	refusesDials      atomic.Bool
	scriptsHandshakes atomic.Bool // they arrive like any other command
	fixedAnswer       atomic.Pointer[fixedAnswer]
}

// fixedAnswer is a reply that a node gives by itself, whenever it gets the command.
type fixedAnswer struct {
	command string
	reply   resp.Reply
}

// arrival is a command that a node has read.
type arrival struct {
	connection *connection
	command    words
}

// connection is a node's end of a pipe.
type connection struct {
	node *node
	pipe net.Conn
	// clogged ends reading after the next read, so that the router's writes pile up.
	clogged atomic.Bool
	closed  atomic.Bool // by either side
	// inUse: the test has had a command, so an answer of the node's own could overtake its reply.
	inUse bool
}

func (s *simulation) dial(_ context.Context, addr string) (net.Conn, error) {
	host, _, _ := net.SplitHostPort(addr)
	n := s.nodes[nodeName(host)]
	if n == nil || n.refusesDials.Load() {
		return nil, errors.New("connection refused")
	}
	near, far := net.Pipe()
	c := &connection{node: n, pipe: far}
	n.opened.put(c)
	go c.serve()
	return near, nil
}

func (c *connection) serve() {
	if err := readCommands(c.pipe, c.receive, c.clogged.Load); err != nil {
		c.cut()
	}
}

func (c *connection) receive(command words) {
	if reply := c.ownReply(command); reply != nil {
		c.write(reply)
	} else {
		c.inUse = true
		c.node.arrivals.put(arrival{c, command})
	}
}

// ownReply is nil for a command that the test must answer.
func (c *connection) ownReply(command words) resp.Reply {
	n := c.node
	if fixed := n.fixedAnswer.Load(); fixed != nil && fixed.command == command.String() {
		return fixed.reply
	}
	if c.inUse || n.scriptsHandshakes.Load() {
		return nil
	}
	return handshakeReply(n.name, firstLayout(), command)
}

// handshakeReply covers a link's handshake, and the proxy's questions on its own
// account: whether a silent node lives, and whether the user has every right.
func handshakeReply(self nodeName, l layout, command words) resp.Reply {
	switch strings.ToUpper(command.String()) {
	case "HELLO 2":
		return resp.Array(resp.Bulk("server"), resp.Bulk("redis"), resp.Bulk("version"), resp.Bulk("7.2.4"))
	case "CLUSTER MYID":
		return resp.Bulk(string(self))
	case "CLUSTER SLOTS":
		return l.slotsReply()
	case "INFO SERVER":
		return resp.Bulk("# Server\r\nredis_version:7.2.4\r\nrun_id:" + string(self) + "\r\n")
	case "ACL GETUSER DEFAULT":
		return resp.Array(resp.Bulk("commands"), resp.Bulk("+@all"), resp.Bulk("keys"), resp.Bulk("~*"))
	case "PING":
		return resp.Status("PONG")
	}
	return nil
}

// write drops what the router no longer reads.
func (c *connection) write(data []byte) { _, _ = c.pipe.Write(data) }

func (c *connection) cut() {
	c.closed.Store(true)
	_ = c.pipe.Close()
}

// cut closes all the node's connections.
func (n *node) cut() {
	for _, c := range n.opened.take() {
		c.cut()
	}
}

// clog clogs the connections that the node has now.
func (n *node) clog() {
	for _, c := range n.opened.take() {
		c.clogged.Store(true)
		n.opened.put(c)
	}
}

// readCommands passes on each whole command, until an error or until enough says so after a read.
func readCommands(conn net.Conn, receive func(words), enough func() bool) error {
	limits := resp.Limits{Arguments: math.MaxInt32, ArgumentSize: math.MaxInt32}
	var scanner resp.RequestScanner
	var scanned resp.Request
	var input []byte
	for buffer := make([]byte, readSize); ; {
		count, err := conn.Read(buffer)
		if err != nil {
			return err
		}
		for input = append(input, buffer[:count]...); len(input) > 0; {
			length, err := scanner.Scan(input, &limits, &scanned)
			if err != nil {
				return err
			}
			if length == 0 {
				break
			}
			command := make(words, len(scanned.Args))
			for i, arg := range scanned.Args {
				command[i] = string(arg)
			}
			receive(command)
			input = input[length:]
		}
		if enough() {
			return nil
		}
	}
}
