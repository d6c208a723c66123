package pubsub

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/glob"
	"github.com/slotway/slotway/test/harness"
)

// sameStream compares all that the lines bring, however many frames that is.
func sameStream(t *testing.T, pair harness.Pair, lines ...string) {
	t.Helper()
	stream := func(client *harness.Client) (frames []string) {
		client.Send(append(lines, "PING end-of-stream")...)
		for len(frames) == 0 || !strings.Contains(frames[len(frames)-1], "end-of-stream") {
			frames = append(frames, client.Read().Raw)
		}
		return frames
	}
	require.Equal(t, stream(pair.Oracle), stream(pair.Proxy))
}

func TestConfirmationsAndSubscribedMode(t *testing.T) {
	harness.EachPair(t, nil, func(t *testing.T, pair harness.Pair) {
		sameStream(t, pair, pair.IdleUnsubscribes("UNSUBSCRIBE", "PUNSUBSCRIBE", "SUNSUBSCRIBE", "UNSUBSCRIBE x y")...)
		sameStream(t, pair, "SUBSCRIBE",
			"SET k v", "SUBSCRIBE a b a ''", "GET k", "PSUBSCRIBE a* *", "SSUBSCRIBE {a}1 {b}1 {a}2", "PING", "PING x", "PING x y",
			"NOSUCH", "GET", "MULTI", "DISCARD", "PUBSUB NUMPAT", "CLIENT GETNAME",
			"UNSUBSCRIBE a nope ''", "UNSUBSCRIBE", "UNSUBSCRIBE", "PUNSUBSCRIBE * a*", "GET k",
			"SUNSUBSCRIBE {a}1 {b}1", "SUNSUBSCRIBE", "GET k", "PING",
			"SUBSCRIBE again", "RESET", "PING", "PUBLISH again x", "PUBSUB CHANNELS")
	})
}

func TestMessagesAndCounts(t *testing.T) {
	harness.EachPair(t, nil, func(t *testing.T, pair harness.Pair) {
		subscribers := []harness.Pair{pair.Another(t), pair.Another(t), pair.Another(t)}
		for _, subscriber := range subscribers {
			sameStream(t, subscriber, "SUBSCRIBE news __keyspace@0__:k", "PSUBSCRIBE *", "SSUBSCRIBE news")
		}
		sameStream(t, subscribers[0], "SUBSCRIBE sport", "PSUBSCRIBE [xy]?")
		harness.Compare(t, pair.Proxy, pair.Oracle, `PUBLISH news "a\r\n\x00"`, "PUBLISH sport ''", "PUBLISH '' empty", "SPUBLISH news s",
			"SPUBLISH sport s", "PUBLISH __keyspace@0__:k mine", "PUBLISH __keyevent@0__:set k", "PUBLISH news last", "PUBLISH news",
			"PUBSUB NUMSUB news sport none", "PUBSUB NUMSUB", "PUBSUB NUMPAT", "PUBSUB SHARDNUMSUB news sport",
			harness.Unordered("PUBSUB CHANNELS"), "PUBSUB CHANNELS s[o-q]*", "PUBSUB CHANNELS ''", "PUBSUB SHARDCHANNELS",
			"PUBSUB SHARDCHANNELS x*", "PUBSUB channels a b", "PUBSUB NUMPAT x", "PUBSUB NOSUCH", "PUBSUB HELP")
		for _, subscriber := range subscribers {
			sameStream(t, subscriber, "UNSUBSCRIBE news", "RESET")
		}
	})
}

func TestInsideTransactions(t *testing.T) {
	harness.EachPair(t, nil, func(t *testing.T, pair harness.Pair) {
		subscriber := pair.Another(t)
		queued := append([]string{"MULTI", "SUBSCRIBE a b", "PSUBSCRIBE p*"}, pair.IdleUnsubscribes("UNSUBSCRIBE b")...)
		sameStream(t, subscriber, append(queued, "EXEC")...)
		sameStream(t, pair, "PUBLISH a 0", "MULTI", "SET k v", "PUBLISH a 1", "PUBLISH pp 2", "PUBSUB NUMPAT", "MONITOR", "EXEC", "PUBLISH a 3")
		sameStream(t, subscriber, "UNSUBSCRIBE b", "UNSUBSCRIBE", "RESET")
	})
}

func TestMessagesIgnoreClientReplyOff(t *testing.T) {
	proxy := harness.Shared(t).Proxy(t)
	subscriber := proxy.Dial(t)
	subscriber.Send("CLIENT REPLY OFF")
	subscribe(t, subscriber, "SUBSCRIBE c")
	proxy.Dial(t).Expect("PUBLISH c heard", ":1\r\n")
	assert.Equal(t, "heard", payload(t, subscriber))
}

func TestGlobMatchesAsRedisDoes(t *testing.T) {
	oracle := harness.Dial(t, harness.Oracle(t).Addr())
	random := rand.New(rand.NewPCG(1, 2))
	word := func(letters string, longest int) string {
		text := make([]byte, random.IntN(longest+1))
		for i := range text {
			text[i] = letters[random.IntN(len(letters))]
		}
		return string(text)
	}
	subscriber, names := harness.Dial(t, oracle.Conn.RemoteAddr().String()), map[string]bool{}
	for range 150 {
		name := word(`aabb-]^\*`, 4)
		names[name] = true
		subscriber.DoArgs("SUBSCRIBE", name)
	}
	for range 3000 {
		pattern := word(`ab**?[[]]^-\`, 7)
		var matched []string
		for name := range names {
			if glob.Match(pattern, name) {
				matched = append(matched, name)
				require.True(t, glob.MayStartWith(pattern, name[:len(name)/2]), "%q %q", pattern, name)
			}
		}
		require.ElementsMatch(t, oracle.DoArgs("PUBSUB", "CHANNELS", pattern).Texts(), matched, "%q", pattern)
	}
	subscriber.Send("RESET")
}

func TestOnePublisherKeepsItsOrderAcrossChannels(t *testing.T) {
	proxy := harness.Shared(t).Proxy(t)
	lines := []string{"SUBSCRIBE {a} {b}", "PSUBSCRIBE p*", "SSUBSCRIBE {a} {b} {c}"}
	subscribers := []*harness.Client{listen(t, proxy, lines...), listen(t, proxy, lines...)}
	commands := []string{"PUBLISH {a}", "PUBLISH p1", "SPUBLISH {a}", "SPUBLISH {c}", "PUBLISH {b}", "SPUBLISH {c}", "SPUBLISH {b}"}
	var pipeline []string
	for i := range 1000 {
		pipeline = append(pipeline, fmt.Sprintf("%s %d", commands[i%len(commands)], i))
	}
	for _, reply := range proxy.Dial(t).Pipeline(pipeline...) {
		require.Equal(t, ":2\r\n", reply.Raw)
	}
	for _, subscriber := range subscribers {
		for i := range pipeline {
			require.Equal(t, strconv.Itoa(i), payload(t, subscriber))
		}
	}
}

func TestConfirmedSubscriptionMissesNothing(t *testing.T) {
	cluster := harness.Shared(t)
	subscriber, publisher := cluster.Proxy(t).Dial(t), cluster.Proxy(t).Dial(t)
	for i := range 200 {
		publisher.Do("PUBLISH c before")
		subscribe(t, subscriber, "SUBSCRIBE c")
		publisher.Expect(fmt.Sprintf("PUBLISH c %d", i), ":1\r\n")
		require.Equal(t, strconv.Itoa(i), payload(t, subscriber))
		expectNoMore(t, subscriber, "UNSUBSCRIBE")
	}
}

func TestPushesComeBetweenWholeReplies(t *testing.T) {
	client := harness.Shared(t).Proxy(t).Dial(t).Hello(3)
	subscribe(t, client, "SUBSCRIBE self")
	const rounds = 200
	for i := range rounds {
		client.Send("INCR {a}n", fmt.Sprintf("PUBLISH self %d", i))
	}
	var replies, messages []int
	for _, frame := range client.ReadN(3 * rounds) {
		if frame.Kind == '>' {
			messages = append(messages, frame.Elems[2].Int())
		} else {
			replies = append(replies, frame.Int())
		}
	}
	for i := range rounds {
		require.Equal(t, []int{i, i + 1, 1}, []int{messages[i], replies[2*i], replies[2*i+1]})
	}
}

func TestSubscribersShareConnections(t *testing.T) {
	cluster := harness.Shared(t)
	proxy := cluster.Proxy(t)
	subscribers := make([]*harness.Client, 300)
	for i := range subscribers {
		subscribers[i] = listen(t, proxy, "SUBSCRIBE crowd")
	}
	assert.Equal(t, 2, onNodes(t, "PUBSUB NUMSUB crowd", cluster.Nodes()...), "one connection per worker")
	publisher := proxy.Dial(t)
	publisher.Expect("PUBLISH crowd hello", ":300\r\n")
	for _, subscriber := range subscribers {
		require.Equal(t, "hello", payload(t, subscriber))
		subscriber.Close()
	}
	harness.Eventually(t, "the node's subscriptions to end", func() bool { return onNodes(t, "PUBSUB NUMSUB crowd", cluster.Nodes()...) == 0 })
	publisher.Expect("PUBLISH crowd hello", ":0\r\n")
}

func TestStalledSubscriberIsClosedAndOthersAreServed(t *testing.T) {
	proxy := harness.Shared(t).Proxy(t, func(cfg *config.Config) { cfg.Limits.SubscriberBacklog = 2 << 20 })
	stalled, reading, publisher := listen(t, proxy, "SUBSCRIBE big"), listen(t, proxy, "SUBSCRIBE big"), proxy.Dial(t)
	const messages = 100
	text := strings.Repeat("x", 256<<10)
	for range messages {
		publisher.DoArgs("PUBLISH", "big", text)
		require.Len(t, payload(t, reading), len(text))
	}
	publisher.Expect("PUBLISH big x", ":1\r\n")
	assert.Less(t, len(stalled.ReadUntilClosed()), messages*len(text))
	assert.Contains(t, proxy.Log(), "limits.subscriber_backlog")
}

func TestSubscribingNeedsLeasesAndInStrictModeOneSlot(t *testing.T) {
	client := harness.Shared(t).Proxy(t, func(cfg *config.Config) {
		cfg.CrossSlot, cfg.Limits.Leases = config.CrossSlotStrict, 1
	}).Dial(t)
	client.ExpectError("SSUBSCRIBE {a} {b}", "CROSSSLOT")
	client.ExpectError("PSUBSCRIBE *", "UNAVAILABLE too many private connections")
	subscribe(t, client, "SSUBSCRIBE {b}1 {b}2")
	client.ExpectError("SSUBSCRIBE {a}", "UNAVAILABLE too many private connections")
}

func TestChannelRights(t *testing.T) {
	cluster := harness.Shared(t)
	cluster.OnAll(t, "ACL SETUSER reader reset on >secret +@pubsub &open &closing")
	defer cluster.OnAll(t, "ACL DELUSER reader")
	proxy := cluster.Proxy(t, func(cfg *config.Config) { cfg.Workers = 1 })
	reader := func() *harness.Client {
		client := proxy.Dial(t)
		client.Expect("AUTH reader secret", "+OK\r\n")
		return client
	}
	listen(t, proxy, "SUBSCRIBE private", "PSUBSCRIBE *")
	kept, revoked, publisher := reader(), reader(), reader()
	for _, line := range []string{"SUBSCRIBE open private", "PSUBSCRIBE *", "SSUBSCRIBE open private", "PUBLISH private x", "MONITOR"} {
		kept.ExpectError(line, "NOPERM")
	}
	publisher.Expect("PUBSUB NUMSUB open", "*2\r\n$4\r\nopen\r\n:0\r\n")
	subscribe(t, kept, "SUBSCRIBE open")
	subscribe(t, revoked, "SUBSCRIBE closing")

	cluster.OnAll(t, "ACL SETUSER reader resetchannels &open")
	assert.Empty(t, revoked.ReadUntilClosed())
	harness.Eventually(t, "the allowed channel to return", func() bool { return onNodes(t, "PUBSUB NUMSUB open", cluster.Nodes()...) == 1 })
	publisher.Do("PUBLISH open still")
	assert.Equal(t, "still", payload(t, kept))

	cluster.OnAll(t, "ACL DELUSER reader")
	assert.Empty(t, kept.ReadUntilClosed())
}

func TestMonitorMergesTheMastersAndHidesPasswords(t *testing.T) {
	harness.EachProtocol(t, func(t *testing.T, protocol int) {
		proxy := harness.Shared(t).Proxy(t)
		monitor, client := proxy.Dial(t).Hello(protocol), proxy.Dial(t)
		monitor.Expect("MONITOR", "+OK\r\n")
		client.ExpectError("AUTH nobody hunter2", "WRONGPASS")
		client.ExpectError("HELLO 3 AUTH nobody hunter2", "WRONGPASS")
		var seen strings.Builder
		await := func(text string) {
			for !strings.Contains(seen.String(), text) {
				seen.WriteString(monitor.Read().Raw)
			}
		}
		for _, key := range keys {
			client.Do("SET " + key + " v")
			await(`"SET" "` + key + `" "v"`)
		}
		monitor.Send("MONITOR", "GET k", "RESET")
		await("+RESET\r\n")
		assert.Equal(t, len(keys), strings.Count(seen.String(), `"SET"`))
		assert.Contains(t, seen.String(), `"AUTH" "(redacted)" "(redacted)"`)
		assert.Contains(t, seen.String(), "-ERR Replica can't interact with the keyspace\r\n")
		assert.NotContains(t, seen.String(), "hunter2")
		assert.NotContains(t, seen.String(), "+OK")
		monitor.Expect("GET {a}k", harness.Bulk("v"))
	})
}
