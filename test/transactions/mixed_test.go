package transactions

import (
	"crypto/sha1"
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/test/harness"
)

func TestPublishInsideIsSentOnceAndOnlyIfTheTransactionRan(t *testing.T) {
	harness.EachPair(t, nil, func(t *testing.T, pair harness.Pair) {
		listener := pair.Another(t)
		require.Equal(t, listener.Oracle.Do("SUBSCRIBE {a}ch"), listener.Proxy.Do("SUBSCRIBE {a}ch"))
		harness.Compare(t, pair.Proxy, pair.Oracle, script(
			"MULTI; SET {b}k 1; PUBLISH {a}ch 1; EXEC",
			"MULTI; PUBLISH {a}ch 2; SET {b}k 1; PUBLISH {a}ch 3; INCR {b}k; EXEC",
			"MULTI; SPUBLISH {c}ch x; INCR {b}k; EXEC",
			"WATCH {b}k; INCR {b}k; MULTI; PUBLISH {a}ch no; DBSIZE; SET {b}k 1; EXEC",
			"WATCH {b}k; INCR {b}k; MULTI; PUBLISH {a}ch no; EXEC",
			"MULTI; PUBLISH {a}ch no; GET; EXEC",
			"PUBLISH {a}ch 4",
		)...)
		require.Equal(t, listener.Oracle.ReadN(4), listener.Proxy.ReadN(4))
	})
}

func TestSubscribingInsideMatchesOneRedis(t *testing.T) {
	harness.EachPair(t, nil, func(t *testing.T, pair harness.Pair) {
		lines := append(script("MULTI; SET a 1; SUBSCRIBE x y; GET a; PING"), pair.IdleUnsubscribes("UNSUBSCRIBE x y")...)
		for _, client := range []*harness.Client{pair.Proxy, pair.Oracle} {
			client.Send(append(lines, "MONITOR", "EXEC", "QUIT")...)
		}
		require.Equal(t, pair.Oracle.ReadUntilClosed(), pair.Proxy.ReadUntilClosed())
	})
}

func TestKeyspaceCommandsInsideMatchOneRedis(t *testing.T) {
	harness.SameAsOneRedis(t, script(
		"MSET b 1 c 1; MULTI; DBSIZE; SET a 1; DBSIZE; KEYS a; GET a; EXEC",
		"MULTI; GET a; DBSIZE; DEL a; DBSIZE; EXEC",
		"MULTI; FLUSHALL; SET a 1; DBSIZE; EXEC",
		"MULTI; INCR a; FLUSHDB; DBSIZE; EXEC",
		"SET a 1; WATCH a; FLUSHALL; MULTI; PING; EXEC; WATCH a; FLUSHALL; MULTI; PING; EXEC",
		"SET a 1; WATCH a; MULTI; FLUSHALL; EXEC",
		"MULTI; SET a 1; CONFIG SET maxmemory 0; CONFIG SET maxmemory bla; INCR a; CLUSTER INFO; EXEC",
	)...)
	harness.SameAsOneRedisWith(t, emulate, script(
		"MULTI; SET a 1; SET b 1; DBSIZE; FLUSHALL; SET a 2; DBSIZE; SET c 1; EXEC; MGET a b c",
		"WATCH a; MULTI; FLUSHALL; SET a 1; EXEC",
	)...)
}

func TestWaitInsideDoesNotBlock(t *testing.T) {
	results := exec(harness.Shared(t).Proxy(t).Dial(t), "SET a 1", "WAIT 9 0").Elems
	require.Len(t, results, 2)
	require.Contains(t, []int{0, 1}, results[1].Int())
}

func TestScriptsInsideRunOnAnyNode(t *testing.T) {
	const first, second = "return redis.call('incr', KEYS[1])", "return 2"
	evalSHA := func(body, key string) string { return fmt.Sprintf("EVALSHA %x 1 %s", sha1.Sum([]byte(body)), key) }
	harness.SameAsOneRedis(t, script(
		"SCRIPT FLUSH; MULTI", evalSHA(first, "a"), "EXEC",
		fmt.Sprintf("MULTI; EVAL %q 1 a; EXEC; MULTI", first), evalSHA(first, "b"), "EXEC",
		"WATCH c; MULTI", evalSHA(first, "c"), "EXEC",
		fmt.Sprintf("MULTI; SET a 1; SCRIPT LOAD %q", second), evalSHA(second, "a"), "SCRIPT FLUSH; EXEC",
	)...)
}

func TestCommandsThatSpanSlotsInsideMatchOneRedis(t *testing.T) {
	harness.SameAsOneRedisWith(t, emulate, script(
		"MULTI; RPUSH a 2 1; LMOVE a b LEFT LEFT; BLPOP c b 0; BLPOP c b 0; BLMOVE c b LEFT LEFT 0; BRPOPLPUSH c b 0",
		"MSET w1 x w2 y; SORT a GET w*; RENAME a c; SADD a m; SUNIONSTORE b a d; XREAD BLOCK 0 STREAMS e f $ $; EXEC",
	)...)
}

func TestReadsInsideAreTracked(t *testing.T) {
	proxy := harness.Shared(t).Proxy(t)
	for _, row := range []string{
		"CLIENT TRACKING ON; MULTI; GET a; EXEC",
		"CLIENT TRACKING ON; WATCH a; MULTI; GET a; EXEC",
		"CLIENT TRACKING ON OPTIN; CLIENT CACHING YES; MULTI; PTTL a; GET a; EXEC",
		"CLIENT TRACKING ON OPTIN; WATCH a; MULTI; CLIENT CACHING YES; GET a; EXEC",
	} {
		t.Run(row, func(t *testing.T) {
			client := proxy.Dial(t).Hello(3)
			replies := client.Pipeline(script(row)...)
			require.NotEmpty(t, replies[len(replies)-1].Elems)
			proxy.Dial(t).Expect("SET a 1", ok)
			client.ExpectNext(">2\r\n" + harness.Bulk("invalidate") + harness.Array("a"))
		})
	}
}
