package clients

import (
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/test/harness"
)

func TestTrackingCommandsMatchOneRedis(t *testing.T) {
	const info = "CLIENT TRACKINGINFO"
	harness.SameAsOneRedis(t,
		info, "CLIENT GETREDIR", "CLIENT CACHING YES", "CLIENT TRACKING OFF", "CLIENT TRACKING x", "CLIENT TRACKING ON x",
		"CLIENT TRACKING ON REDIRECT", "CLIENT TRACKING ON REDIRECT x", "CLIENT TRACKING OFF REDIRECT 999999", "CLIENT TRACKING ON PREFIX a",
		"CLIENT TRACKING ON BCAST OPTIN", "CLIENT TRACKING ON OPTIN OPTOUT", "CLIENT TRACKING ON BCAST PREFIX ab PREFIX a", info,
		"CLIENT TRACKING ON NOLOOP", info, "CLIENT GETREDIR", "CLIENT TRACKING ON BCAST", "CLIENT CACHING YES", "CLIENT CACHING NO", "CLIENT CACHING x",
		"CLIENT TRACKING ON OPTIN", "CLIENT CACHING YES", info, info, "GET a", info, "CLIENT TRACKING ON OPTOUT", "CLIENT TRACKING OFF",
		"CLIENT TRACKING ON OPTOUT", "CLIENT CACHING NO", info, "PING", info, "CLIENT TRACKING OFF",
		"CLIENT TRACKING ON BCAST PREFIX z PREFIX b", "CLIENT TRACKING ON BCAST PREFIX bb", "CLIENT TRACKING ON BCAST PREFIX c", info,
		"CLIENT TRACKING ON BCAST NOLOOP", info, "GET a", "RESET", info,
	)
}

// A line that starts with > is another client's. The keys a, b and c are on different masters.
var trackingStories = map[string][]string{
	"once per read":   {"CLIENT TRACKING ON", "GET a", "> SET a 1", "> SET a 2", "> SET b 1", "GET a", "> DEL a"},
	"own write":       {"CLIENT TRACKING ON", "HSET h f 1", "HGET h f", "HDEL h f"},
	"split read":      {"CLIENT TRACKING ON", "MGET a b c", "> SET a 1", "> SET b 1", "> SET c 1"},
	"combined read":   {"CLIENT TRACKING ON", "SUNION a b", "> SADD a 1", "> SADD b 1"},
	"blocking write":  {"CLIENT TRACKING ON", "> RPUSH {a}from x", "LLEN a", "BLMOVE {a}from a LEFT LEFT 0"},
	"transaction":     {"CLIENT TRACKING ON", "MULTI; GET a; EXEC", "MULTI; INCR a; GET {a}2; EXEC", "> SET {a}2 1"},
	"script":          {"CLIENT TRACKING ON", `EVAL "return redis.call('get', KEYS[1])" 1 a`, "> SET a 1"},
	"no loop":         {"CLIENT TRACKING ON NOLOOP", "MGET a b", "SET a 1", "> SET b 1"},
	"no loop, opt in": {"CLIENT TRACKING ON NOLOOP OPTIN", "CLIENT CACHING YES; MGET a b", "SET a 1", "> SET b 1"},
	"opt in": {
		"CLIENT TRACKING ON OPTIN", "GET a; CLIENT CACHING YES; GET b; GET c", "> SET a 1", "> SET b 1", "> SET c 1",
		"CLIENT CACHING YES; MULTI; PTTL a; GET {a}2; EXEC; GET {a}3", "> SET {a}2 1", "> SET {a}3 1",
		"MULTI; CLIENT CACHING YES; GET b; EXEC", "> SET b 2",
	},
	"opt in, batched": {"CLIENT TRACKING ON OPTIN", "SET {a}0 1; SET {a}1 1; CLIENT CACHING YES; GET {a}2; GET {a}3", "> SET {a}2 1", "> SET {a}3 1"},
	"opt out":         {"CLIENT TRACKING ON OPTOUT", "GET a; CLIENT CACHING NO; GET b; GET c", "> SET a 1", "> SET b 1", "> SET c 1"},
	"broadcast":       {"CLIENT TRACKING ON BCAST", "> SET a 1", "> SET b 1", "> SET c 1", "> MSET {a}1 1 {a}2 2", "SET a 2"},
	"prefixes": {
		"CLIENT TRACKING ON BCAST PREFIX a PREFIX b NOLOOP", "> SET a 1", "> SET c 1", "SET b 1",
		"CLIENT TRACKING ON BCAST PREFIX c", "> SET c 1", "SET b 1",
	},
	"broadcast of a write across slots": {"CLIENT TRACKING ON BCAST", "MSET a 1 b 1 c 1", "DEL c a"},
	"prefixes of a write across slots": {
		"CLIENT TRACKING ON BCAST PREFIX x PREFIX y", "MSET y{a} 1 x{b} 1 z 1 y{c} 1 x{a} 1",
		"MULTI; INCR x{c}; INCR y{b}; INCR x{a}; EXEC", "RENAME x{a} x{b}", "BITOP NOT y{a} x{b}",
	},
	"steps of a write": {
		"CLIENT TRACKING ON", "> RPUSH a x", "> SADD c x", "BLMOVE a b LEFT LEFT 0", "BLPOP a b 0", "SUNIONSTORE b c",
		"> RPUSH a y", "> SADD c y", "> DEL b",
	},
	"flush":       {"CLIENT TRACKING ON", "> FLUSHALL", "MGET a b c", "> FLUSHDB", "> SET a 1"},
	"off":         {"CLIENT TRACKING ON", "GET a", "CLIENT TRACKING OFF", "> SET a 1"},
	"replies off": {"CLIENT TRACKING ON", "GET a", "CLIENT REPLY OFF; SET a 1; CLIENT REPLY ON"},
}

func TestInvalidationsMatchOneRedis(t *testing.T) {
	// Replicas must not answer a tracked read.
	fromReplicas := func(c *config.Config) { c.ReadFrom, c.CrossSlot = config.ReadPreferReplica, config.CrossSlotEmulate }
	for name, story := range trackingStories {
		t.Run(name, func(t *testing.T) {
			proxy, oracle := harness.Shared(t).Proxy(t, fromReplicas).Addr(), harness.Oracle(t).Addr()
			play := func(addr string) (heard [][]string) {
				client, other := harness.Dial(t, addr).Hello(3), harness.Dial(t, addr)
				for _, line := range story {
					lines := strings.Split(line, "; ")
					if command, ok := strings.CutPrefix(line, "> "); ok {
						require.False(t, other.Do(command).IsError())
						lines = nil
					}
					// A broadcast of the client's own write may follow the first PONG.
					messages := append(throughPing(client, lines...), throughPing(client)...)
					// A pipelined write's invalidation may follow later replies too.
					slices.SortStableFunc(messages, func(a, b string) int { return strings.Count(a, "invalidate") - strings.Count(b, "invalidate") })
					heard = append(heard, append([]string{line}, messages...))
				}
				return heard
			}
			require.Equal(t, play(oracle), play(proxy))
		})
	}
}

func TestRedirectReachesEveryWorker(t *testing.T) {
	harness.EachProtocol(t, func(t *testing.T, protocol int) {
		proxy := harness.Shared(t).Proxy(t)
		client := proxy.Dial(t).Hello(protocol)
		subscriber, pushed, writer := proxy.Dial(t), proxy.Dial(t).Hello(3), proxy.Dial(t)
		subscriberID, pushedID := subscriber.Do("CLIENT ID").Text, pushed.Do("CLIENT ID").Text
		subscriber.Do("SUBSCRIBE __redis__:invalidate")
		message := "*3\r\n" + harness.Bulk("message") + harness.Bulk("__redis__:invalidate")

		client.Expect("CLIENT TRACKING ON REDIRECT "+subscriberID, ok)
		client.Expect("CLIENT GETREDIR", ":"+subscriberID+"\r\n")
		client.Do("MGET a b c")
		writer.Do("SET a 1")
		subscriber.ExpectNext(message + harness.Array("a"))

		// What was read before a change of protocol stays tracked.
		client.Do("HELLO 2")
		client.Expect("GET missing", "$-1\r\n")
		client.Do("HELLO 3")
		client.Expect("GET missing", null)
		writer.Do("SET b 1")
		subscriber.ExpectNext(message + harness.Array("b"))
		writer.Do("FLUSHALL")
		subscriber.ExpectNext(message + "$-1\r\n")

		client.Expect("CLIENT TRACKING ON REDIRECT "+pushedID, ok)
		client.Do("MGET a b")
		writer.Do("SET a 1")
		pushed.ExpectNext(invalidation("a"))

		writer.Expect("CLIENT KILL ID "+pushedID, ":1\r\n")
		writer.Do("SET b 1")
		client.ExpectNext(">2\r\n" + harness.Bulk("tracking-redir-broken") + ":" + pushedID + "\r\n")
		require.Equal(t, []string{"on", "broken_redirect"}, client.Do("CLIENT TRACKINGINFO").Field("flags").Texts())
	})
}

func TestReadsOnPrivateConnectionsAreInvalidatedAtOnce(t *testing.T) {
	proxy := harness.Shared(t).Proxy(t)
	client, writer := tracked(t, proxy, ""), proxy.Dial(t)
	heard := throughPing(client, "WATCH a", "MULTI", "GET a", "EXEC")
	require.Equal(t, []string{"*1\r\n" + null, invalidation("a")}, heard[3:])

	client.Expect("GET b", null)
	client.Send("XREAD BLOCK 0 STREAMS s 0")
	writer.Do("SET b 1")
	for client.Read().Raw != invalidation("b") {
		continue // being blocked does not hold it up
	}
	writer.Do("XADD s 1-1 f v")
	for client.Read().Kind == '>' {
		continue
	}
	require.Contains(t, throughPing(client), invalidation("s"))
}

func TestTrackingIsRefusedClearly(t *testing.T) {
	cluster := harness.Shared(t)
	proxy := cluster.Proxy(t, func(c *config.Config) { c.Limits.Leases = 4 })
	first, second := tracked(t, proxy, "BCAST PREFIX a"), proxy.Dial(t).Hello(3)
	require.Contains(t, second.ExpectError("CLIENT TRACKING ON", "UNAVAILABLE").Text, "limits.leases")
	second.Expect("CLIENT GETREDIR", ":-1\r\n")
	info := harness.InfoFields(second.Do("INFO").Text)
	require.Equal(t, []string{"1", "1"}, []string{info["tracking_clients"], info["tracking_total_prefixes"]})
	first.Close()
	harness.Eventually(t, "the leases to come back", func() bool { return second.Do("CLIENT TRACKING ON").Raw == ok })
	second.Expect("CLIENT TRACKING OFF", ok)

	cluster.OnAll(t, "ACL SETUSER untracked on >pw +@all -client ~*")
	defer cluster.OnAll(t, "ACL DELUSER untracked")
	second.Expect("AUTH untracked pw", ok)
	second.ExpectError("CLIENT TRACKING ON", "NOPERM")
}

// cache is a client that keeps what it reads until it is told otherwise.
type cache struct {
	client *harness.Client
	values map[string]string
}

func (c *cache) next() harness.Reply {
	for {
		message := c.client.Read()
		if message.Kind != '>' {
			return message
		}
		if message.Elems[1].Null {
			clear(c.values)
		}
		for _, key := range message.Elems[1].Texts() {
			delete(c.values, key)
		}
	}
}

func TestCacheIsNeverStaleWhileSlotsMove(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{})
	proxy := cluster.Proxy(t)
	keys := []string{"a", "b", "c"}
	writer, c := proxy.Dial(t), cache{tracked(t, proxy, ""), map[string]string{}}
	writer.Expect("MSET a 0 b 0 c 0", ok)
	mover := cluster.KeepMoving(t, keys...)

	for round := 1; round < 200 || mover.Moves() < 9; round++ {
		value := strconv.Itoa(round)
		// The write races with the read, which waits for the slowest of three nodes.
		c.client.Send("MGET a b c")
		writer.Send("MSET a " + value + " b " + value + " c " + value)
		for i, read := range c.next().Texts() {
			c.values[keys[i]] = read
		}
		writer.ExpectNext(ok)
		harness.Eventually(t, "the old values to be invalidated", func() bool {
			c.client.Send("PING")
			c.next()
			return !slices.ContainsFunc(keys, func(key string) bool { return c.values[key] != "" && c.values[key] != value })
		})
	}
}
