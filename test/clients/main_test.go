// Package clients tests the CLIENT commands, client-side caching, and real
// client libraries, through a proxy before real servers.
package clients

import (
	"testing"

	"github.com/slotway/slotway/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

const (
	ok            = "+OK\r\n"
	pong          = "+PONG\r\n"
	null          = "_\r\n"
	invalidateAll = ">2\r\n$10\r\ninvalidate\r\n" + null
)

func invalidation(keys ...string) string {
	return ">2\r\n" + harness.Bulk("invalidate") + harness.Array(keys...)
}

// tracked connects a RESP3 client that has tracking on.
func tracked(t *testing.T, proxy *harness.Proxy, options string) *harness.Client {
	t.Helper()
	client := proxy.Dial(t).Hello(3)
	client.Expect("CLIENT TRACKING ON "+options, ok)
	return client
}

// throughPing sends lines and a PING, and returns all that comes before its reply.
func throughPing(client *harness.Client, lines ...string) (messages []string) {
	client.Send(append(lines, "PING last")...)
	for {
		message := client.Read()
		if message.Text == "last" || len(message.Elems) == 2 && message.Elems[1].Text == "last" {
			return messages
		}
		messages = append(messages, message.Raw)
	}
}
