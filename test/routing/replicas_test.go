package routing

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/test/harness"
)

func readFrom(mode config.ReadFrom) harness.Tweak {
	return func(cfg *config.Config) { cfg.ReadFrom = mode }
}

// awaitReadOn reads {b}k until node has answered one of the reads.
func awaitReadOn(t *testing.T, client *harness.Client, node *localcluster.Node, want string) {
	t.Helper()
	before := harness.Calls(t, "get", node)
	harness.Eventually(t, "a read on "+node.Addr(), func() bool {
		return client.Do("GET {b}k").Text == want && harness.Calls(t, "get", node) > before
	})
}

func TestReadFromChoosesTheNode(t *testing.T) {
	cluster := harness.Shared(t)
	master, replica := cluster.Master(0), cluster.Replicas(0)[0]
	client := cluster.Proxy(t).Dial(t)
	client.Expect("SET {b}k v", ok)
	staysOnMaster := func() {
		before := harness.Calls(t, "get", replica)
		for range 20 {
			client.Expect("GET {b}k", harness.Bulk("v"))
		}
		require.Equal(t, before, harness.Calls(t, "get", replica))
	}
	staysOnMaster()
	client.Expect("READONLY", ok)
	awaitReadOn(t, client, replica, "v")
	client.Expect("READWRITE", ok)
	staysOnMaster()

	for _, mode := range []config.ReadFrom{config.ReadPreferReplica, config.ReadReplica, config.ReadAny} {
		client = cluster.Proxy(t, readFrom(mode)).Dial(t)
		awaitReadOn(t, client, replica, "v")
	}
	awaitReadOn(t, client, master, "v")
}

func TestConnectionReadsItsOwnWrites(t *testing.T) {
	t.Parallel()
	cluster := harness.NewRelayedCluster(t, localcluster.Options{Replicas: 1})
	master, replica := cluster.Master(0), cluster.Replicas(0)[0]
	client := cluster.Proxy(t, readFrom(config.ReadPreferReplica)).Dial(t)
	client.Expect("SET {b}k start", ok)
	awaitReadOn(t, client, replica, "start")

	// A paused replica answers reads, but applies nothing from its master.
	require.NoError(t, replica.Client().Do(t.Context(), "CLIENT", "PAUSE", "60000", "WRITE").Err())
	probes := harness.Calls(t, "info", master)
	for i := 0; harness.Calls(t, "info", master) < probes+100; i++ {
		client.Send(fmt.Sprintf("SET {b}k %d", i), "GET {b}k")
		client.ExpectNext(ok, harness.Bulk(fmt.Sprint(i)))
		client.Expect("MGET {b}k {b}k", harness.Array(fmt.Sprint(i), fmt.Sprint(i)))
	}
	client.Expect("SET {b}k end", ok)
	require.NoError(t, replica.Client().ClientUnpause(t.Context()).Err())
	awaitReadOn(t, client, replica, "end")
}

func TestTransactionReadsMastersAcrossSlots(t *testing.T) {
	cluster := harness.Shared(t)
	replica := cluster.Replicas(0)[0]
	proxy := cluster.Proxy(t, readFrom(config.ReadPreferReplica), func(cfg *config.Config) { cfg.CrossSlot = config.CrossSlotEmulate })
	writer, client := proxy.Dial(t), proxy.Dial(t)
	writer.Expect("SET {b}k old", ok)
	awaitReadOn(t, client, replica, "old")

	require.NoError(t, replica.Client().Do(t.Context(), "CLIENT", "PAUSE", "60000", "WRITE").Err())
	defer replica.Client().ClientUnpause(t.Context())
	writer.Expect("MSET {b}k new {a}k new", ok)
	client.Send("MULTI", "MGET {b}k {a}k", "EXEC")
	client.ExpectNext(ok, "+QUEUED\r\n", "*1\r\n"+harness.Array("new", "new"))
}

func TestReplicaNeverHidesAMigratedKey(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{Replicas: 1})
	replica := cluster.Replicas(0)[0]
	proxy := cluster.Proxy(t, readFrom(config.ReadPreferReplica))
	writer, reader := proxy.Dial(t), proxy.Dial(t)
	writer.Pipeline("SET {b}s v", "HSET {b}h f v", "SADD {b}set m", "SET {b}k v")
	awaitReadOn(t, reader, replica, "v")
	migration, err := cluster.BeginMove(t.Context(), cluster.Slot(t, "{b}"), cluster.Master(1))
	require.NoError(t, err)
	require.NoError(t, migration.MoveKeys(t.Context(), "{b}s", "{b}h", "{b}set"))
	harness.Eventually(t, "the replica to drop the moved keys", func() bool { return replica.Client().DBSize(t.Context()).Val() == 1 })

	for line, want := range map[string]string{
		"GET {b}s": harness.Bulk("v"), "EXISTS {b}s": ":1\r\n", "TTL {b}s": ":-1\r\n", "TYPE {b}s": "+string\r\n",
		"STRLEN {b}s": ":1\r\n", "GETRANGE {b}s 0 -1": harness.Bulk("v"), "MGET {b}s {a}none": "*2\r\n$1\r\nv\r\n$-1\r\n",
		"HGETALL {b}h": harness.Array("f", "v"), "HMGET {b}h f": harness.Array("v"), "HSCAN {b}h 0": "*2\r\n$1\r\n0\r\n" + harness.Array("f", "v"),
		"SMISMEMBER {b}set m": "*1\r\n:1\r\n", "SUNION {b}set {b}set": harness.Array("m"), "EXISTS {b}s {b}h": ":2\r\n",
	} {
		reader.Expect(line, want)
	}
}

func TestUnfitReplicasAreSkipped(t *testing.T) {
	t.Parallel()
	cluster := harness.NewRelayedCluster(t, localcluster.Options{Replicas: 1})
	master, replica := cluster.Master(0), cluster.Replicas(0)[0]
	cluster.Proxy(t).Dial(t).Expect("SET {b}k v", ok)

	nearest := cluster.Proxy(t, readFrom(config.ReadNearest)).Dial(t)
	for far, near := range map[*localcluster.Node]*localcluster.Node{master: replica, replica: master} {
		cluster.Relay(far).Delay(50 * time.Millisecond)
		awaitReadOn(t, nearest, near, "v")
		cluster.Relay(far).Delay(0)
	}

	prefer := cluster.Proxy(t, readFrom(config.ReadPreferReplica)).Dial(t)
	only := cluster.Proxy(t, readFrom(config.ReadReplica), func(cfg *config.Config) { cfg.Timeout = time.Second }).Dial(t)
	awaitReadOn(t, prefer, replica, "v")
	// With a wrong password the replica cannot get its link to the master back.
	require.NoError(t, replica.Client().ConfigSet(t.Context(), "masterauth", "wrong").Err())
	require.NoError(t, replica.Client().ClientKillByFilter(t.Context(), "TYPE", "master").Err())
	awaitReadOn(t, prefer, master, "v")
	harness.Eventually(t, "read_from replica to give up", func() bool {
		return strings.HasPrefix(only.Do("GET {b}k").Raw, "-UNAVAILABLE no replica")
	})
	only.ExpectError("GET {b}k", "UNAVAILABLE no replica")

	require.NoError(t, replica.Client().ConfigSet(t.Context(), "masterauth", "").Err())
	awaitReadOn(t, prefer, replica, "v")
	replica.Kill()
	prefer.Expect("GET {b}k", harness.Bulk("v"))
}
