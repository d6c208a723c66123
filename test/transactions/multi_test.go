package transactions

import (
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/test/harness"
)

func TestOneSlotMatchesOneRedis(t *testing.T) {
	harness.SameAsOneRedis(t, script(
		"SET {b}k 1; MULTI; INCR {b}k; LPUSH {b}k x; HSET {b}h f v; HGETALL {b}h; MGET {b}k {b}none; EXEC; GET {b}k",
		"MULTI; EXEC",
		"MULTI; INCR {b}k; DISCARD; GET {b}k",
		"MULTI; INCR {b}k; RESET; EXEC; GET {b}k",
		"MULTI; EVAL 'return redis.error_reply(\"MOVED 1 x:1\")' 1 {b}k; EVAL 'return 7' 0; INCR {b}k; EXEC",
		"MULTI; EVAL 'return 7' 0; EXEC",
	)...)
}

func TestQueueTimeErrorsMatchOneRedis(t *testing.T) {
	harness.SameAsOneRedis(t, script(
		"EXEC; DISCARD; UNWATCH; WATCH; MULTI now; EXEC now",
		"MULTI; SET a 1; NOSUCH x; SET a 2; EXEC; GET a",
		"MULTI; SET a 1; GET; SET b 2; EXEC; GET a",
		"MULTI; SET a 1; SAVE; EXEC; GET a",
		"MULTI; SET a 1; EXEC now; EXEC; GET a",
		"MULTI; SET a 1; DISCARD now; EXEC; GET a",
		"MULTI; GET; DISCARD; MULTI; SET a 1; MULTI; WATCH a; UNWATCH; EXEC",
	)...)
}

func TestLocalCommandsInsideMatchOneRedis(t *testing.T) {
	harness.SameAsOneRedis(t, script(
		"MULTI; PING; SELECT 0; SET a 1; ECHO hi; SELECT 0; CLIENT SETNAME me; INCR a; CLIENT GETNAME; COMMAND COUNT; EXEC",
		"MULTI; CLIENT SETNAME other; NOSUCH; EXEC; CLIENT GETNAME",
		"WATCH a; SET a 5; MULTI; CLIENT SETNAME other; GET a; EXEC; CLIENT GETNAME",
		"MULTI; PING; PING a b; CONFIG GET maxmemory; EXEC",
	)...)
}

func TestBlockingCommandsDoNotBlockInside(t *testing.T) {
	harness.SameAsOneRedis(t, script(
		"RPUSH {b}l x; MULTI; BLPOP {b}e {b}l 0; BRPOP {b}l 0; BLMOVE {b}l {b}e LEFT LEFT 0; BZPOPMIN {b}z 0",
		"XREAD BLOCK 0 STREAMS {b}s $; EXEC",
	)...)
}

func TestRefusedCommandAbortsTheTransaction(t *testing.T) {
	client := harness.Shared(t).Proxy(t).Dial(t)
	for _, refused := range []string{"SYNC", "CLIENT PAUSE 1"} {
		require.Regexp(t, "^EXECABORT .*previous errors", exec(client, "SET a 1", refused).Text, refused)
	}
	client.Expect("EXISTS a", ":0\r\n")
}

func TestQuitInsideRunsNothing(t *testing.T) {
	proxy := harness.Shared(t).Proxy(t)
	client := proxy.Dial(t)
	client.Send("MULTI", "SET a 1", "QUIT", "EXEC")
	require.Equal(t, ok+"+QUEUED\r\n"+ok, client.ReadUntilClosed())
	proxy.Dial(t).Expect("EXISTS a", ":0\r\n")
}

func TestSpanningSlotsNeedsEmulate(t *testing.T) {
	cluster := harness.Shared(t)
	for _, mode := range []config.CrossSlot{config.CrossSlotStrict, config.CrossSlotSplit} {
		client := cluster.Proxy(t, func(c *config.Config) { c.CrossSlot = mode }).Dial(t)
		for _, row := range []string{
			"MULTI; SET a 1; SET b 1; EXEC", "MULTI; MSET a 1 b 1; EXEC", "WATCH b; MULTI; SET a 1; EXEC",
			"WATCH a b", "WATCH a; WATCH b",
		} {
			replies := client.Pipeline(script(row)...)
			require.Regexp(t, "^CROSSSLOT .*hash tag.*cross_slot to emulate", replies[len(replies)-1].Text, row)
			client.Expect("EXISTS a", ":0\r\n")
		}
	}
}

func TestCommandThatWouldCutTheAtomicStepIsRefused(t *testing.T) {
	client := harness.Shared(t).Proxy(t).Dial(t)
	require.Regexp(t, "^EXECABORT .*'flushall' cannot run between.*emulate", exec(client, "SET a 1", "FLUSHALL", "SET a 2").Text)
	require.Regexp(t, "^EXECABORT .*'dbsize' cannot run between", exec(client, "SET a 1", "DBSIZE", "DEL a").Text)
	client.Expect("WATCH a", ok)
	require.Regexp(t, "^EXECABORT .*'flushall' cannot run between WATCH", exec(client, "FLUSHALL", "SET a 2").Text)
	client.Expect("WATCH a", ok)
	client.Hello(3)
	require.Regexp(t, "^EXECABORT .*protocol", exec(client, "SET a 2").Text)
	client.Expect("EXISTS a", ":0\r\n")
}

func TestQueueCountsAgainstClientBuffer(t *testing.T) {
	client := harness.Shared(t).Proxy(t, func(c *config.Config) { c.Limits.ClientBuffer = 4 << 20 }).Dial(t)
	appendMegabyte := "APPEND a " + strings.Repeat("x", 1<<20)
	client.Expect("MULTI", ok)
	for range 3 {
		client.Expect(appendMegabyte, "+QUEUED\r\n")
	}
	require.Contains(t, client.ExpectError(appendMegabyte, "ERR").Text, "limits.client_buffer")
	client.ExpectError("EXEC", "EXECABORT")
	client.Expect("EXISTS a", ":0\r\n")
	require.Equal(t, 1<<20, exec(client, appendMegabyte).Elems[0].Int())
}

func TestNodeRefusalRunsNothing(t *testing.T) {
	cluster := harness.Shared(t)
	cluster.OnAll(t, "ACL SETUSER limited on >secret ~ok* +@all -flushall -publish")
	defer cluster.OnAll(t, "ACL DELUSER limited")
	proxy := cluster.Proxy(t, emulate)
	client := proxy.Dial(t)
	client.Expect("AUTH limited secret", ok)
	for _, denied := range []string{"SET no{b} 1", "SET no{a} 1", "MSET ok{a} 1 no{c} 1", "FLUSHALL", "PUBLISH ch x"} {
		require.Regexp(t, "^EXECABORT .*NOPERM", exec(client, "SET ok{b} 1", denied).Text, denied)
		client.Expect("WATCH ok{b}", ok)
		require.Regexp(t, "^EXECABORT .*NOPERM", exec(client, "SET ok{b} 1", denied).Text, denied)
	}

	full := harness.Dial(t, cluster.Master(2).Addr())
	full.Expect("CONFIG SET maxmemory 1", ok)
	t.Cleanup(func() { full.Expect("CONFIG SET maxmemory 0", ok) })
	for _, row := range []string{"SET ok{a} 1", "SET ok{b} 1; SET ok{a} 1", "SET ok{b} 1; MSET ok{c} 1 ok{a} 1"} {
		require.Regexp(t, "^EXECABORT .*OOM", exec(proxy.Dial(t), script(row)...).Text, row)
	}
	client.Expect("EXISTS ok{a} ok{b} ok{c}", ":0\r\n")
}

func TestGoRedisTransactions(t *testing.T) {
	client := redis.NewClient(&redis.Options{Addr: harness.Shared(t).Proxy(t).Addr()})
	defer client.Close()
	ctx := t.Context()
	increment := func(meanwhile func()) error {
		return client.Watch(ctx, func(tx *redis.Tx) error {
			meanwhile()
			_, err := tx.TxPipelined(ctx, func(p redis.Pipeliner) error { return p.Incr(ctx, "n").Err() })
			return err
		}, "n")
	}
	require.ErrorIs(t, increment(func() { client.Set(ctx, "n", 10, 0) }), redis.TxFailedErr)
	require.NoError(t, increment(func() {}))
	require.Equal(t, "11", client.Get(ctx, "n").Val())
}
