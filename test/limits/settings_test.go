package limits

import (
	"errors"
	"io"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/test/harness"
)

func TestClientsBeyondTheLimitAreRefusedAsOnRedis(t *testing.T) {
	harness.EachTransport(t, func(t *testing.T, transport harness.Tweak) {
		addr := harness.Shared(t).Proxy(t, transport, func(c *config.Config) { c.Limits.Clients = 3 }).Addr()
		seated := []*harness.Client{admitted(t, addr), admitted(t, addr), admitted(t, addr)}
		for range 5 {
			require.Equal(t, tooManyClients, harness.Dial(t, addr).ReadUntilClosed())
		}
		seated[0].Expect("SET k v", ok)
		seated[1].Close()
		admitted(t, addr)
		require.Equal(t, tooManyClients, harness.Dial(t, addr).ReadUntilClosed())
	})
}

func TestArgumentsAreRefusedAsSoonAsTheyAreAnnounced(t *testing.T) {
	proxy := harness.Shared(t).Proxy(t, func(c *config.Config) { c.Limits.ArgumentSize, c.Limits.Arguments = kb, 4 })
	client := proxy.Dial(t)
	store(t, client, "k", kb)
	client.Expect("EXISTS k k k", ":3\r\n")
	for request, want := range map[string]string{
		"*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$1025\r\n": "invalid bulk length",
		"SET k " + filler(kb+1) + "\r\n":          "invalid bulk length",
		"*5\r\n":                                  "invalid multibulk length",
		"EXISTS k k k k\r\n":                      "invalid multibulk length",
	} {
		client := proxy.Dial(t)
		client.SendRaw("PING\r\n" + request)
		require.Equal(t, pong+"-ERR Protocol error: "+want+"\r\n", client.ReadUntilClosed())
	}
}

func TestClientBufferClosesOnlyTheClientThatOverfillsIt(t *testing.T) {
	harness.EachTransport(t, func(t *testing.T, transport harness.Tweak) {
		cluster := harness.Shared(t)
		inflate(cluster.Proxy(t).Dial(t), "large", 5*mb)
		for name, overfill := range map[string]string{
			"one request":    unfinished(5 * mb),
			"one reply":      harness.Encode("GET large"),
			"pieces":         harness.Encode("MGET large {a}1 {b}1"),
			"unread replies": strings.Repeat(harness.Encode("GET small"), 300_000),
			"while blocked":  harness.Encode("BLPOP empty 0") + unfinished(5*mb),
		} {
			t.Run(name, func(t *testing.T) {
				proxy := cluster.Proxy(t, transport, func(c *config.Config) { c.Workers, c.Limits.ClientBuffer = 1, 4*mb })
				bystander, greedy := proxy.Dial(t), proxy.Dial(t)
				store(t, bystander, "small", 64*kb)
				_ = greedy.TrySendRaw(overfill) // it may be closed before the end
				awaitLog(t, proxy, "limits.client_buffer")
				if last := greedy.ReadUntilClosed(); name == "one request" {
					require.Regexp(t, `^-ERR .* exceed limits.client_buffer\r\n$`, last)
				}
				store(t, bystander, "fits", 3*mb)
				require.Len(t, bystander.Do("GET fits").Text, 3*mb)
			})
		}
	})
}

func TestClientBufferCountsPiecesThatAwaitASilentNode(t *testing.T) {
	cluster := harness.NewRelayedCluster(t, localcluster.Options{})
	proxy := cluster.Proxy(t, func(c *config.Config) { c.Limits.ClientBuffer, c.Timeout = 4*mb, time.Hour })
	client := proxy.Dial(t)
	inflate(client, "{b}large", 5*mb)
	cluster.Relay(cluster.Master(2)).Silence()
	client.Send("MGET {b}large {a}1")
	awaitLog(t, proxy, "limits.client_buffer")
	require.NotContains(t, client.ReadUntilClosed(), "$")
}

func TestTotalBufferClosesTheLargestHolderOfAnyKind(t *testing.T) {
	cluster := harness.Shared(t)
	inflate(cluster.Proxy(t).Dial(t), "large", 20*mb)
	for name, request := range map[string]string{
		"input":       unfinished(14 * mb),
		"transaction": harness.Encode("CLIENT REPLY OFF", "MULTI") + harness.Array("SET", "k", filler(14*mb)),
		"output":      harness.Encode("GET large"),
	} {
		t.Run(name, func(t *testing.T) {
			proxy := cluster.Proxy(t, func(c *config.Config) { c.Limits.TotalBuffer = 16 * mb })
			var modest []*harness.Client
			for i := range 6 {
				request := harness.Array("SET", strconv.Itoa(i), filler(mb))
				modest = append(modest, proxy.Dial(t))
				modest[i].SendRaw(strings.TrimSuffix(request, "\r\n"))
			}
			greedy := proxy.Dial(t)
			_ = greedy.TrySendRaw(request) // it may be closed before the end
			awaitLog(t, proxy, "limits.total_buffer")
			require.Less(t, len(greedy.ReadUntilClosed()), 20*mb)
			for _, client := range modest {
				client.SendRaw("\r\n")
				client.ExpectNext(ok)
			}
		})
	}
}

func TestLeasesRunOutForWaitersOnly(t *testing.T) {
	proxy := harness.Shared(t).Proxy(t, func(c *config.Config) { c.Workers, c.Limits.Leases = 1, 1 })
	waiter, other := proxy.Dial(t), proxy.Dial(t)
	waiter.Send("BLPOP list 0")
	other.AwaitBlocked(1)
	other.ExpectError("BLPOP another 0", "UNAVAILABLE too many private connections to the nodes (limits.leases)")
	other.Expect("RPUSH list x", ":1\r\n")
	waiter.ExpectNext(harness.Array("list", "x"))
}

func TestEveryCommandThatLacksALeaseSaysSoAtOnce(t *testing.T) {
	proxy := harness.Shared(t).Proxy(t, func(c *config.Config) {
		c.Workers, c.Limits.Leases, c.CrossSlot, c.Timeout = 1, 1, config.CrossSlotEmulate, time.Hour
	})
	other := proxy.Dial(t)
	proxy.Dial(t).Send("BLPOP list 0")
	other.AwaitBlocked(1)
	const noLease = "UNAVAILABLE too many private connections to the nodes (limits.leases)"
	for _, line := range []string{"WATCH a", "WATCH a b", "WAIT 1 0", "SUBSCRIBE news", "CLIENT TRACKING ON"} {
		proxy.Dial(t).Hello(3).ExpectError(line, noLease)
	}
	require.Contains(t, other.Pipeline("MULTI", "SET a 1", "MSET b 1 c 1", "EXEC")[3].Raw, noLease)
}

func TestIdleTimeoutSparesClientsThatWaitOrTransfer(t *testing.T) {
	t.Parallel()
	const timeout = 2 * time.Second
	proxy := harness.NewCluster(t, localcluster.Options{Shards: 1}).Proxy(t, func(c *config.Config) { c.Limits.IdleTimeout = timeout })
	waiter, subscriber, monitor, uploader := proxy.Dial(t), proxy.Dial(t), proxy.Dial(t), proxy.Dial(t)
	waiter.Send("BLPOP list 0")
	subscriber.Do("SUBSCRIBE news")
	monitor.Expect("MONITOR", ok)
	uploader.SendRaw(unfinished(1))

	began := time.Now()
	silent, finished := proxy.Dial(t), proxy.Dial(t)
	finished.Expect("PING", pong)
	harness.Eventually(t, "the idle client to be closed", func() bool {
		uploader.SendRaw("x")
		_, err := finished.TryRead(time.Millisecond)
		return errors.Is(err, io.EOF)
	})
	require.GreaterOrEqual(t, time.Since(began), timeout)
	requireWaiting(t, uploader)
	require.Empty(t, silent.ReadUntilClosed())

	proxy.Dial(t).Pipeline("RPUSH list x", "PUBLISH news hello")
	waiter.ExpectNext(harness.Array("list", "x"))
	waiter.Expect("PING", pong)
	subscriber.ExpectNext(harness.Array("message", "news", "hello"))
	require.EqualValues(t, '+', monitor.Read().Kind)
}

func TestStrangersHaveLittleTimeAndRoom(t *testing.T) {
	t.Parallel()
	const noLogin = "-ERR no login within limits.handshake_timeout\r\n"
	hurry := func(c *config.Config) { c.Limits.HandshakeTimeout = 2 * time.Second }
	cluster := harness.NewCluster(t, localcluster.Options{Shards: 1, Password: "secret"})
	open := harness.NewCluster(t, localcluster.Options{Shards: 1}).Proxy(t, hurry)
	patient, proxy := cluster.Proxy(t), cluster.Proxy(t, hurry)

	for request, want := range map[string]string{"*11\r\n": "multibulk", "*2\r\n$4\r\nAUTH\r\n$16385\r\n": "bulk"} {
		stranger := patient.Dial(t)
		stranger.SendRaw(request)
		require.Equal(t, "-ERR Protocol error: unauthenticated "+want+" length\r\n", stranger.ReadUntilClosed())
	}

	pooled, member := open.Dial(t), proxy.Dial(t)
	member.SendRaw(harness.Encode("AUTH secret") + harness.Array("SET", "k", filler(mb)))
	member.ExpectNext(ok, ok)
	silent, guessing, flooding := proxy.Dial(t), proxy.Dial(t), proxy.Dial(t)
	guessing.ExpectError("AUTH wrong", "WRONGPASS")
	require.Error(t, flooding.TrySendRaw(strings.Repeat("GET k\r\n", 64*mb/7)), "a stranger that does not read is not read from")
	require.Equal(t, noLogin, silent.ReadUntilClosed())
	require.Equal(t, noLogin, guessing.ReadUntilClosed())
	pooled.Expect("PING", pong)

	began := time.Now()
	member.Expect("RESET", "+RESET\r\n")
	require.Equal(t, noLogin, member.ReadUntilClosed())
	require.Greater(t, time.Since(began), time.Second, "the time starts again at RESET")
}
