// Package pubsub tests subscriptions and MONITOR through a proxy before real servers.
package pubsub

import (
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

// keys holds one key of each shard of a new cluster, in order.
var keys = []string{"{b}k", "{c}k", "{a}k"}

// listen connects a client that sends the lines and has each name confirmed.
func listen(t *testing.T, proxy *harness.Proxy, lines ...string) *harness.Client {
	t.Helper()
	client := proxy.Dial(t)
	subscribe(t, client, lines...)
	return client
}

func subscribe(t *testing.T, client *harness.Client, lines ...string) {
	t.Helper()
	for _, line := range lines {
		client.Send(line)
		words := harness.Split(line)
		for _, name := range words[1:] {
			confirmation := client.Read()
			require.Len(t, confirmation.Elems, 3, confirmation)
			require.Equal(t, []string{strings.ToLower(words[0]), name}, confirmation.Texts()[:2])
		}
	}
}

func payload(t *testing.T, subscriber *harness.Client) string {
	t.Helper()
	message := subscriber.Read()
	require.NotEmpty(t, message.Elems, message)
	return message.Elems[len(message.Elems)-1].Text
}

// expectNoMore relies on an unsubscription following all that the nodes sent before it.
func expectNoMore(t *testing.T, subscriber *harness.Client, unsubscribe string) {
	t.Helper()
	next := subscriber.Do(unsubscribe)
	require.Equal(t, strings.ToLower(harness.Split(unsubscribe)[0]), next.Elems[0].Text, next)
}

// onNodes sums what a PUBSUB subcommand counts on the nodes themselves.
func onNodes(t *testing.T, line string, nodes ...*localcluster.Node) (total int) {
	t.Helper()
	for _, node := range nodes {
		client := harness.Dial(t, node.Addr())
		count := client.Do(line)
		if len(count.Elems) > 0 {
			count = count.Elems[1]
		}
		total += count.Int()
		client.Close()
	}
	return total
}

// streamThrough publishes numbered messages until change has returned, and
// requires that each subscriber gets them all, once and in order.
func streamThrough(t *testing.T, publisher *harness.Client, commands []string, subscribers []*harness.Client, change func() error) {
	t.Helper()
	changed := make(chan error, 1)
	go func() { changed <- change() }()
	const batch = 12
	for sent, last := 0, false; !last; sent += batch {
		select {
		case err := <-changed:
			require.NoError(t, err)
			last = true
		default:
		}
		lines := make([]string, batch)
		for i := range lines {
			lines[i] = fmt.Sprintf("%s %d", commands[i%len(commands)], sent+i)
		}
		for _, reply := range publisher.Pipeline(lines...) {
			require.False(t, reply.IsError(), reply)
		}
		for _, subscriber := range subscribers {
			for i := range batch {
				if got := payload(t, subscriber); got != strconv.Itoa(sent+i) {
					next, _ := subscriber.TryRead(time.Second)
					t.Fatalf("got message %s in place of %d, and then %s", got, sent+i, next)
				}
			}
		}
	}
}
