package faults

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/test/harness"
)

// These are errors and waits that one server would not cause.

func TestOnlyALastingLackOfReplicasReachesTheClient(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{Replicas: 1, Args: []string{"--min-replicas-to-write", "1"}})
	client := cluster.Proxy(t).Dial(t)
	harness.Eventually(t, "the replica to count", func() bool { return !client.Do("DEL {b}n").IsError() })
	client.Expect("INCR {b}n", ":1\r\n")
	former, successor := harness.Dial(t, cluster.Master(0).Addr()), cluster.Replicas(0)[0]
	former.Expect("CONFIG SET masteruser nobody masterauth wrong", ok) // so that it is slow to become a replica
	harness.Eventually(t, "a failover to start", func() bool { return successor.Client().ClusterFailover(t.Context()).Err() == nil })
	awaitFlag(t, cluster.Master(0), successor, "master")
	client.Send("INCR {b}n", "INCR {b}n")
	harness.Eventually(t, "the new master to refuse", func() bool { return harness.Errors(t, "NOREPLICAS", successor) > 0 })
	former.Expect("CONFIG SET masteruser '' masterauth ''", ok)
	client.ExpectNext(":2\r\n", ":3\r\n")

	cluster.OnAll(t, "CONFIG SET min-replicas-to-write 2")
	client.ExpectError("INCR {c}n", "NOREPLICAS")
	cluster.Proxy(t).Dial(t).ExpectError("INCR {b}n", "NOREPLICAS")
}

func TestAReadGoesAroundAStuckLink(t *testing.T) {
	t.Parallel()
	cluster := harness.NewRelayedCluster(t, localcluster.Options{})
	master := harness.Dial(t, cluster.Master(0).Addr())
	connect := func(t *testing.T) (writer, reader *harness.Client) {
		proxy := cluster.Proxy(t, oneWorker)
		writer, reader = proxy.Dial(t), proxy.Dial(t)
		writer.Expect("SET {b}k old", ok)
		return writer, reader
	}
	t.Run("paused writes", func(t *testing.T) {
		writer, reader := connect(t)
		master.Expect("CLIENT PAUSE 600000 WRITE", ok)
		defer master.Do("CLIENT UNPAUSE")
		writer.Send("SET {b}k new", "GET {b}k")
		master.AwaitBlocked(1)
		reader.Expect("GET {b}k", harness.Bulk("old"))
		master.Expect("CLIENT UNPAUSE", ok)
		writer.ExpectNext(ok, harness.Bulk("new"))
	})
	t.Run("forgotten connection", func(t *testing.T) {
		writer, reader := connect(t)
		cluster.Relay(cluster.Master(0)).Forget()
		reader.Expect("GET {b}k", harness.Bulk("old"))
		writer.Expect("SET {b}k new", ok)
	})
}

func TestAReplicaAnswersWhileItsMasterIsDead(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{Replicas: 1, NodeTimeout: 10 * harness.Patience})
	proxy := cluster.Proxy(t, func(c *config.Config) { c.ReadFrom = config.ReadPreferReplica })
	writer := cluster.Proxy(t).Dial(t)
	writer.Expect("SET c v", ok)
	writer.Expect("WAIT 1 0", ":1\r\n")
	reader, replica := proxy.Dial(t), cluster.Replicas(1)[0]
	harness.Eventually(t, "a read on the replica", func() bool {
		return reader.Do("GET c").Text == "v" && harness.Calls(t, "get", replica) > 0
	})
	cluster.Master(1).Kill()
	harness.AwaitProbes(t, replica, func() { reader.Expect("GET c", harness.Bulk("v")) })
	proxy.Dial(t).Expect("GET c", harness.Bulk("v"))
}

func TestAScriptIsSuppliedToANewMasterForAUserWhoMayNotFence(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{Shards: 1, Replicas: 1})
	cluster.OnAll(t, "ACL SETUSER app on >pw ~* +@all -persist")
	client := cluster.Proxy(t).Dial(t)
	client.Expect("AUTH app pw", ok)
	run := "EVALSHA " + client.Do(`SCRIPT LOAD "return redis.call('incr', KEYS[1])"`).Text + " 1 n"
	client.Expect(run, ":1\r\n")
	require.NoError(t, cluster.Replicas(0)[0].Client().ScriptFlush(t.Context()).Err())
	require.NoError(t, cluster.Failover(t.Context(), 0))
	client.Expect(run, ":2\r\n")
}

func TestAKeylessScriptFindsTheNewMaster(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{Replicas: 1})
	client := cluster.Proxy(t, noRoutineRefresh).Dial(t)
	const increment = `EVAL "return redis.call('INCR', ARGV[1])" 0 b`
	client.Expect(increment, ":1\r\n")
	require.NoError(t, cluster.Failover(t.Context(), 0))
	client.Expect(increment, ":2\r\n")
}
