package harness

import (
	"bufio"
	"errors"
	"io"
	"net"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// Client is a raw connection that sends only what it is told to. Command lines
// are written as Split reads them: "SET a 'x y'". One goroutine may send while
// another reads. A broken connection or a missing reply fails the test, except
// in the Try methods.
type Client struct {
	Conn net.Conn
	t    testing.TB
	in   *bufio.Reader
}

// Dial connects to host:port, or to a Unix socket if addr starts with a slash.
func Dial(t testing.TB, addr string) *Client {
	t.Helper()
	network := "tcp"
	if strings.HasPrefix(addr, "/") {
		network = "unix"
	}
	conn, err := net.DialTimeout(network, addr, Patience)
	require.NoError(t, err)
	return NewClient(t, conn)
}

// NewClient takes over a connection made some other way, such as with TLS.
func NewClient(t testing.TB, conn net.Conn) *Client {
	c := &Client{Conn: conn, t: t, in: bufio.NewReader(conn)}
	t.Cleanup(c.Close)
	return c
}

// Hello switches a new connection to RESP3 if protocol is 3, and returns c.
func (c *Client) Hello(protocol int) *Client {
	c.t.Helper()
	if protocol != 2 {
		if reply := c.Do("HELLO " + strconv.Itoa(protocol)); reply.Kind != '%' {
			c.t.Fatalf("HELLO %d: got %s", protocol, reply)
		}
	}
	return c
}

// Do sends a command line and reads the next message.
func (c *Client) Do(line string) Reply {
	c.t.Helper()
	return c.DoArgs(Split(line)...)
}

// DoArgs is Do for arguments that are awkward to quote.
func (c *Client) DoArgs(args ...string) Reply {
	c.t.Helper()
	c.SendRaw(Array(args...))
	return c.Read()
}

// Pipeline sends command lines in one write and reads as many messages.
func (c *Client) Pipeline(lines ...string) []Reply {
	c.t.Helper()
	c.Send(lines...)
	return c.ReadN(len(lines))
}

// Expect sends a command line and requires exactly the bytes want in reply.
func (c *Client) Expect(line, want string) {
	c.t.Helper()
	if got := c.Do(line); got.Raw != want {
		c.t.Fatalf("%s\n got %s\nwant %s", excerpt(line), got, excerpt(want))
	}
}

// ExpectError sends a command line and requires an error that starts with prefix.
func (c *Client) ExpectError(line, prefix string) Reply {
	c.t.Helper()
	got := c.Do(line)
	if !got.IsError() || !strings.HasPrefix(got.Text, prefix) {
		c.t.Fatalf("%s\n got %s\nwant an error starting with %q", excerpt(line), got, prefix)
	}
	return got
}

// ExpectNext requires the next messages to be exactly the bytes in want.
func (c *Client) ExpectNext(want ...string) {
	c.t.Helper()
	for i, raw := range want {
		if got := c.Read(); got.Raw != raw {
			c.t.Fatalf("message %d\n got %s\nwant %s", i, got, excerpt(raw))
		}
	}
}

// Send writes command lines in one write, and reads nothing.
func (c *Client) Send(lines ...string) {
	c.t.Helper()
	c.SendRaw(Encode(lines...))
}

// Encode gives the bytes that Send would write.
func Encode(lines ...string) string {
	var raw strings.Builder
	for _, line := range lines {
		raw.WriteString(Array(Split(line)...))
	}
	return raw.String()
}

// SendRaw writes bytes as they are.
func (c *Client) SendRaw(raw string) {
	c.t.Helper()
	require.NoError(c.t, c.TrySendRaw(raw))
}

// TrySendRaw is SendRaw for a connection that may break.
func (c *Client) TrySendRaw(raw string) error {
	if err := c.Conn.SetWriteDeadline(time.Now().Add(Patience)); err != nil {
		return err
	}
	_, err := io.WriteString(c.Conn, raw)
	return err
}

// Read returns the next message, be it a reply or a push.
func (c *Client) Read() Reply {
	c.t.Helper()
	reply, err := c.TryRead(Patience)
	if err != nil {
		c.t.Fatalf("read a reply: %v, after %s", err, reply)
	}
	return reply
}

// ReadN returns the next count messages.
func (c *Client) ReadN(count int) []Reply {
	c.t.Helper()
	replies := make([]Reply, count)
	for i := range replies {
		var err error
		if replies[i], err = c.TryRead(Patience); err != nil {
			c.t.Fatalf("read reply %d of %d: %v, after %s", i+1, count, err, replies[i])
		}
	}
	return replies
}

// TryRead is Read for a message that may not come. With an error, Raw holds
// the part that did come.
func (c *Client) TryRead(wait time.Duration) (Reply, error) {
	if err := c.Conn.SetReadDeadline(time.Now().Add(wait)); err != nil {
		return Reply{}, err
	}
	return readReply(c.in)
}

// ReadUntilClosed returns all that arrives before the other side closes.
func (c *Client) ReadUntilClosed() string {
	c.t.Helper()
	require.NoError(c.t, c.Conn.SetReadDeadline(time.Now().Add(Patience)))
	rest, err := io.ReadAll(c.in)
	// Closing a socket that has unread input resets it.
	if err != nil && !errors.Is(err, syscall.ECONNRESET) {
		c.t.Fatalf("wait for the connection to close: %v, after %s", err, excerpt(string(rest)))
	}
	return string(rest)
}

// CloseWrite ends the sending half of the connection.
func (c *Client) CloseWrite() {
	c.t.Helper()
	require.NoError(c.t, c.Conn.(interface{ CloseWrite() error }).CloseWrite())
}

// Close closes the connection before the end of the test does.
func (c *Client) Close() { _ = c.Conn.Close() }

// AwaitBlocked waits until the server or proxy that c talks to has count blocked clients.
func (c *Client) AwaitBlocked(count int) {
	c.t.Helper()
	Eventually(c.t, strconv.Itoa(count)+" blocked clients", func() bool {
		return InfoFields(c.Do("INFO clients").Text)["blocked_clients"] == strconv.Itoa(count)
	})
}
