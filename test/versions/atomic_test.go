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

const slotOfB = 3300

// beginMove starts to move {b} to shard 1 atomically. The slot is handed over only in finish.
func beginMove(t *testing.T, cluster *harness.Cluster) (finish func()) {
	t.Helper()
	source := harness.Dial(t, cluster.Master(0).Addr())
	source.Expect("DEBUG SLOTMIGRATION PREVENT-PAUSE 1", ok)
	move, err := cluster.BeginAtomicMove(t.Context(), cluster.Master(1), slotOfB)
	require.NoError(t, err)
	return func() {
		source.Expect("DEBUG SLOTMIGRATION PREVENT-PAUSE 0", ok)
		require.NoError(t, move.Wait(t.Context()))
	}
}

func awaitImported(t *testing.T, node *localcluster.Node, keys int64) {
	t.Helper()
	harness.Eventually(t, "keys to reach "+node.Addr(), func() bool {
		return node.Client().ClusterCountKeysInSlot(t.Context(), slotOfB).Val() == keys
	})
}

func TestWritesBehindAScriptSurviveAnAtomicMigration(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{Program: program(t, valkey9)})
	client := cluster.Proxy(t, emulate).Dial(t)
	client.Expect("SET {b}z 0", ok)
	finish := beginMove(t, cluster)
	awaitImported(t, cluster.Master(1), 1)
	const script = `EVAL "return redis.call('get',KEYS[1])" 1 {b}s`
	client.Pipeline("SET {b}z 1", script, "SET {b}piped v")
	client.Pipeline("MULTI", "SET {a}z 1", script, "SET {b}emulated v", "EXEC")
	finish()
	client.Expect("MGET {b}piped {b}emulated", harness.Array("v", "v"))
}

func TestAWriterReadsItsWritesAfterAnAtomicMigration(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{Program: program(t, valkey9), Replicas: 1})
	proxy, lagging := cluster.Proxy(t, preferReplica), cluster.Replicas(1)[0]
	client, other := proxy.Dial(t), proxy.Dial(t)
	const keys = 4
	for i := range keys {
		client.Expect(fmt.Sprintf("SET {b}%d %s", i, strings.Repeat("old", 100_000)), ok) // too large to wait in a buffer
	}
	require.NoError(t, cluster.Master(0).Client().ConfigSet(t.Context(), "rdb-key-save-delay", "1000000").Err())
	finish := beginMove(t, cluster)

	// While the snapshot is slow, the replica is up to date as of a time after a write that it lacks.
	harness.Eventually(t, "an old value to reach the replica", func() bool {
		return lagging.Client().ClusterCountKeysInSlot(t.Context(), slotOfB).Val() > 0
	})
	client.Expect("MSET {b}0 new {b}1 new {b}2 new {b}3 new", ok)
	harness.AwaitProbes(t, lagging, func() { other.Do("GET {c}k") })
	harness.Dial(t, lagging.Addr()).Expect("CLIENT PAUSE 600000 WRITE", ok)
	finish()
	harness.AwaitProbes(t, lagging, func() {
		for i := range keys {
			client.Expect(fmt.Sprint("GET {b}", i), harness.Bulk("new"))
		}
	})
}

func TestEachNotificationComesOnceThroughAnAtomicMigration(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{Program: program(t, valkey9), Args: []string{"--notify-keyspace-events", "KEA"}})
	proxy := cluster.Proxy(t)
	writer, byEvent, byKey := proxy.Dial(t), proxy.Dial(t), proxy.Dial(t)
	byEvent.Do("PSUBSCRIBE __keyevent@0__:*")
	byKey.Do("SUBSCRIBE __keyspace@0__:{b}n")
	write := func(line, event string) {
		t.Helper()
		writer.Do(line)
		require.Equal(t, "__keyevent@0__:"+event, byEvent.Read().Elems[2].Text)
		require.Equal(t, event, byKey.Read().Elems[2].Text)
	}
	write("SET {b}n 0", "set")
	finish := beginMove(t, cluster)
	awaitImported(t, cluster.Master(1), 1)
	for range 100 {
		write("INCR {b}n", "incrby")
	}
	write("DEL {b}n", "del")
	awaitImported(t, cluster.Master(1), 0)
	for _, subscriber := range []*harness.Client{byEvent, byKey} {
		require.Equal(t, "psubscribe", subscriber.Do("PSUBSCRIBE __keyspace@0__:none*").Elems[0].Text) // which asks every master
	}
	finish()
	write("RPUSH {b}n x", "rpush")
}

func TestLoadIsExactThroughAtomicMigrations(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{Program: program(t, valkey9), Replicas: 1})
	load := harness.StartLoad(t, harness.TagsIn(0, 16383, 500), cluster.Proxy(t, emulate), cluster.Proxy(t, emulate, preferReplica))
	for shard := range 3 {
		require.NoError(t, cluster.ReshardAtomically(t.Context(), cluster.Master(shard), cluster.Master((shard+1)%3), 3000))
		load.AwaitProgress()
	}
}
