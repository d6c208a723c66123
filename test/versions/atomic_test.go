//go:build servers

package versions

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/test/harness"
)

const slotOfB = 3300

// duringSlowMove moves {b} to shard 1 atomically. It calls work again and again
// from before the snapshot is taken until the slot has been handed over.
func duringSlowMove(t *testing.T, cluster *harness.Cluster, work func(round int)) (rounds int) {
	t.Helper()
	source := harness.Dial(t, cluster.Master(0).Addr())
	for i := range 20 {
		source.Expect(fmt.Sprintf("SET {b}ballast%d v", i), ok)
	}
	source.Expect("CONFIG SET rdb-key-save-delay 75000", ok)
	work(0)
	move, err := cluster.BeginAtomicMove(t.Context(), cluster.Master(1), slotOfB)
	require.NoError(t, err)
	done := make(chan error, 1)
	go func() { done <- move.Wait(t.Context()) }()
	for rounds = 1; len(done) == 0; rounds++ {
		work(rounds)
	}
	require.NoError(t, <-done)
	return rounds
}

func TestWritesBehindAScriptSurviveAnAtomicMigration(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{Program: program(t, valkey9)})
	client := cluster.Proxy(t, emulate).Dial(t)
	const script = `EVAL "return redis.call('get',KEYS[1])" 1 {b}s`
	rounds := duringSlowMove(t, cluster, func(int) {
		client.Pipeline("SET {b}z 1", script, "INCR {b}piped")
		client.Pipeline("MULTI", "SET {a}z 1", script, "INCR {b}emulated", "EXEC")
	})
	client.Expect("MGET {b}piped {b}emulated", harness.Array(strconv.Itoa(rounds), strconv.Itoa(rounds)))
}

func TestAWriterReadsItsWritesAfterAnAtomicMigration(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{Program: program(t, valkey9), Replicas: 1})
	proxy, lagging := cluster.Proxy(t, preferReplica), cluster.Replicas(1)[0]
	client, other := proxy.Dial(t), proxy.Dial(t)
	awaitProbes := func(read func()) { harness.AwaitProbes(t, lagging, read) }
	duringSlowMove(t, cluster, func(round int) {
		if round != 1 {
			return
		}
		// The replica is then known to be up to date as of a time after the write, which it lacks.
		client.Expect("SET {b}k new", ok)
		awaitProbes(func() { other.Do("GET {c}k") })
		harness.Dial(t, lagging.Addr()).Expect("CLIENT PAUSE 600000 WRITE", ok)
		require.NoError(t, cluster.Master(0).Client().Get(t.Context(), "{b}k").Err(), "the slot moved too soon")
	})
	awaitProbes(func() { client.Expect("GET {b}k", harness.Bulk("new")) })
}

func TestEachNotificationComesOnceThroughAnAtomicMigration(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{Program: program(t, valkey9), Args: []string{"--notify-keyspace-events", "KEA"}})
	proxy := cluster.Proxy(t)
	writer, byEvent, byKey := proxy.Dial(t), proxy.Dial(t), proxy.Dial(t)
	byEvent.Do("PSUBSCRIBE __keyevent@0__:*")
	byKey.Do("SUBSCRIBE __keyspace@0__:{b}n")
	rounds := duringSlowMove(t, cluster, func(round int) { writer.Expect("INCR {b}n", harness.Integer(round+1)) })
	writer.Expect("DEL {b}n", ":1\r\n")

	events := map[string]int{}
	for events["del"] == 0 {
		_, event, _ := strings.Cut(byEvent.Read().Elems[2].Text, ":")
		events[event]++
	}
	delete(events, "set") // of the ballast
	require.Equal(t, map[string]int{"incrby": rounds, "del": 1}, events)
	for range rounds {
		require.Equal(t, "incrby", byKey.Read().Elems[2].Text)
	}
	require.Equal(t, "del", byKey.Read().Elems[2].Text)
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
