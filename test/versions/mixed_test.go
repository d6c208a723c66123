//go:build servers

package versions

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/test/harness"
)

func TestEachNodeIsTreatedAsItsOwnVersion(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{
		Replicas: 1, Program: program(t, redis70), ShardPrograms: map[int]string{2: program(t, redis80)},
	})
	for _, seed := range []int{0, 2} {
		proxy := harness.StartProxy(t, []string{cluster.Master(seed).Addr()}, emulate)
		for shard, key := range map[int]string{0: "{b}x", 2: "{a}x"} {
			client, replica := proxy.Dial(t), cluster.Replicas(shard)[0]
			client.Expect("SET "+key+" 1", ok)
			client.Expect("WAIT 1 0", ":1\r\n")
			require.NoError(t, replica.Freeze())
			client.Expect("SET "+key+" 2", ok)
			client.Expect("WAIT 1 100", ":0\r\n")
			require.NoError(t, replica.Thaw())
			client.Expect("WAIT 1 0", ":1\r\n")
		}
	}
}

func TestKeysMoveFromANewerNodeToAnOlder(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{Program: program(t, redis70), ShardPrograms: map[int]string{2: program(t, redis80)}})
	proxy, oracle := cluster.Proxy(t, emulate), harness.NewOracle(t, localcluster.Options{Program: program(t, redis70)})
	harness.EachProtocol(t, func(t *testing.T, protocol int) {
		client, direct := proxy.Dial(t).Hello(protocol), harness.Dial(t, oracle.Addr()).Hello(protocol)
		for fill, read := range map[string]string{
			"SET a v": "GET %s", "RPUSH a x 1 ''": "LRANGE %s 0 -1", "SADD a x y": "SORT %s ALPHA", "SADD a 1 2": "SORT %s",
			"HSET a f 1 g ''": "HGETALL %s", "ZADD a 0.1 x -inf y 3 z": "ZRANGE %s 0 -1 WITHSCORES",
		} {
			harness.Compare(t, client, direct, "FLUSHALL", fill, "EXPIREAT a 4000000000", "COPY a b", "RENAME a c",
				fmt.Sprintf(read, "b"), fmt.Sprintf(read, "c"), "EXPIRETIME b", "EXPIRETIME c", "DBSIZE")
		}
		harness.Dial(t, cluster.Master(2).Addr()).Pipeline("HSET a f v", "HEXPIRE a 1000 FIELDS 1 f", "XADD {a}s 1-1 f v")
		for _, key := range []string{"a", "{a}s"} {
			client.ExpectError("RENAME "+key+" b", "CROSSSLOT the destination's node is older")
			client.Expect("EXISTS "+key, ":1\r\n")
		}
	})
}

func TestACopyToAnOlderNodeIsOfOneStateOfItsSource(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{Program: program(t, redis70), ShardPrograms: map[int]string{2: program(t, redis80)}})
	proxy := cluster.Proxy(t, emulate)
	client, writer := proxy.Dial(t), proxy.Dial(t)
	states := []string{"RPUSH a expiring;EXPIRE a 1000", "RPUSH a lasting", "SADD a lasting", "SET a lasting", "PING"}
	for i := range 1000 {
		client.Send("COPY a b REPLACE")
		writer.Pipeline(strings.Split("MULTI;DEL a;"+states[i%len(states)]+";EXEC", ";")...)
		copied := client.Read()
		require.False(t, copied.IsError(), copied.Raw)
		require.Equal(t, client.Do("LINDEX b 0").Text == "expiring", client.Do("TTL b").Int() > 0)
	}
}

func TestARollingUpgradeUnderLoadShowsNoError(t *testing.T) {
	t.Parallel()
	for from, to := range map[string]string{redis70: redis80, valkey81: valkey9} {
		t.Run(from+" to "+to, func(t *testing.T) {
			t.Parallel()
			cluster := harness.NewCluster(t, localcluster.Options{Replicas: 1, Program: program(t, from)})
			load := harness.StartLoad(t, harness.TagsIn(0, 16383, 1000), cluster.Proxy(t, emulate), cluster.Proxy(t, emulate, preferReplica))
			for shard := range 3 {
				require.NoError(t, cluster.Upgrade(t.Context(), shard, program(t, to)))
				load.AwaitProgress()
			}
		})
	}
}

func TestWaitAOFCoversWritesOnEveryMaster(t *testing.T) {
	t.Parallel()
	eachServer(t, []string{redis80, valkey9}, func(t *testing.T, options localcluster.Options) {
		options.Args = []string{"--appendonly", "yes", "--appendfsync", "always"}
		oracle := harness.Dial(t, harness.NewOracle(t, options).Addr())
		options.Replicas = 1
		cluster := harness.NewCluster(t, options)
		client := cluster.Proxy(t).Dial(t)
		harness.Compare(t, client, oracle, "WAITAOF 2 0 0", "WAITAOF 0 0 -1", "WAITAOF 1 0")
		const local, both = "*2\r\n:1\r\n:0\r\n", "*2\r\n:1\r\n:1\r\n"
		client.Expect("MSET a 1 b 2", ok)
		client.Expect("WAITAOF 1 1 0", both)

		require.NoError(t, cluster.Replicas(2)[0].Freeze())
		client.Expect("MSET a 3 b 4", ok)
		client.Expect("WAITAOF 1 1 100", local)
		require.NoError(t, cluster.Replicas(2)[0].Thaw())
		client.Expect("WAITAOF 1 1 0", both)

		require.NoError(t, cluster.Master(0).Client().ConfigSet(t.Context(), "appendfsync", "no").Err())
		client.Expect("MSET a 5 b 6", ok)
		require.Equal(t, 0, client.Do("WAITAOF 1 0 100").Elems[0].Int())
	})
}

func TestWaitCountsOnAFullServer(t *testing.T) {
	t.Parallel()
	eachServer(t, []string{redis80, valkey9}, func(t *testing.T, options localcluster.Options) {
		options.Replicas, options.Args = 1, []string{"--appendonly", "yes", "--appendfsync", "always"}
		cluster := harness.NewCluster(t, options)
		client := cluster.Proxy(t).Dial(t)
		client.Expect("MSET {b}1 v {b}2 v {b}3 v", ok)
		cluster.OnAll(t, "CONFIG SET maxmemory 1")
		client.Expect("DEL {b}1", ":1\r\n")
		client.Expect("WAIT 1 0", ":1\r\n")
		client.Expect("DEL {b}2", ":1\r\n")
		client.Expect("WAITAOF 1 1 0", "*2\r\n:1\r\n:1\r\n")
		require.NoError(t, cluster.Replicas(0)[0].Freeze())
		client.Expect("DEL {b}3", ":1\r\n")
		client.Expect("WAIT 1 100", ":0\r\n")
	})
}
