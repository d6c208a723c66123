package limits

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/test/harness"
)

func serveWithFewDescriptors(t *testing.T) process {
	cmd := serveCommand(t, harness.Shared(t))
	cmd.Path, cmd.Args = "/bin/sh", append([]string{"sh", "-c", `ulimit -n 96 && exec "$@"`, "sh"}, cmd.Args...)
	return start(t, cmd)
}

// crowd connects clients until one is refused, and returns them and the refusal.
func crowd(t *testing.T, proxy process) (clients []*harness.Client, refusal string) {
	for range 96 {
		client := proxy.dial(t)
		_ = client.TrySendRaw("PING\r\n") // a refusal may have closed it already
		if reply := client.Read(); reply.Raw != pong {
			return clients, reply.Raw
		}
		clients = append(clients, client)
	}
	return clients, ""
}

func TestClientsLeaveDescriptorsForTheNodes(t *testing.T) {
	proxy := serveWithFewDescriptors(t)
	proxy.Await(t, "open files allows fewer clients")
	clients, refusal := crowd(t, proxy)
	require.Equal(t, tooManyClients, refusal)
	require.Len(t, clients, 64)
	clients[0].Expect("MSET {a} 1 {b} 2 {c} 3", ok)
}

func TestRunningOutOfDescriptorsIsSurvived(t *testing.T) {
	proxy := serveWithFewDescriptors(t)
	regular := admitted(t, proxy.addr)
	regular.Expect("MSET {a} 1 {b} 2 {c} 3", ok)
	var watchers []*harness.Client
	for range 30 { // each takes a second descriptor, for its lease
		watcher := proxy.dial(t)
		watcher.Expect("WATCH {a}", ok)
		watchers = append(watchers, watcher)
	}
	clients, refusal := crowd(t, proxy)
	require.True(t, strings.HasPrefix(refusal, "-ERR max number of clients reached: no file descriptor"), "got %q", refusal)
	regular.Expect("MGET {a} {b} {c}", harness.Array("1", "2", "3"))

	for _, client := range append(clients, watchers...) {
		client.Close()
	}
	admitted(t, proxy.addr).Expect("BLPOP {b}empty 0.01", "*-1\r\n")
}
