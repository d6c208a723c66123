// Package limits tests that no client can hurt another, or the proxy.
package limits

import (
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/test/harness"
)

const (
	kb = 1 << 10
	mb = 1 << 20

	ok             = "+OK\r\n"
	pong           = "+PONG\r\n"
	tooManyClients = "-ERR max number of clients reached\r\n"
)

func TestMain(m *testing.M) { harness.Main(m) }

func filler(size int) string { return strings.Repeat("x", size) }

func store(t *testing.T, client *harness.Client, key string, size int) {
	t.Helper()
	require.Equal(t, ok, client.DoArgs("SET", key, filler(size)).Raw)
}

// inflate has a node make a value, so that it need not be sent.
func inflate(client *harness.Client, key string, size int) {
	client.Expect(fmt.Sprintf("SETRANGE %s %d x", key, size-1), fmt.Sprintf(":%d\r\n", size))
}

// unfinished is the start of a SET whose value never ends.
func unfinished(size int) string {
	return "*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$500000000\r\n" + filler(size)
}

// admitted dials until a client is served.
func admitted(t *testing.T, addr string) (client *harness.Client) {
	t.Helper()
	harness.Eventually(t, "a client to be admitted", func() bool {
		client = harness.Dial(t, addr)
		_ = client.TrySendRaw("PING\r\n") // a refusal may have closed it already
		reply, _ := client.TryRead(harness.Patience)
		return reply.Raw == pong
	})
	return client
}

// requireWaiting requires an open connection with nothing to read.
func requireWaiting(t *testing.T, client *harness.Client) {
	t.Helper()
	reply, err := client.TryRead(20 * time.Millisecond)
	require.ErrorIs(t, err, os.ErrDeadlineExceeded, "got %s", reply)
}

func awaitLog(t *testing.T, proxy *harness.Proxy, text string) {
	t.Helper()
	harness.Eventually(t, "the log to mention "+text, func() bool { return strings.Contains(proxy.Log(), text) })
}
