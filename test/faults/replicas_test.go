package faults

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/test/harness"
)

func TestReadsOnALostReplicaGoToTheMaster(t *testing.T) {
	t.Parallel()
	// The cluster does not mark either replica as failed in time to help.
	cluster := harness.NewCluster(t, localcluster.Options{Replicas: 1, NodeTimeout: time.Minute})
	proxy := cluster.Proxy(t, oneWorker, func(c *config.Config) { c.ReadFrom = config.ReadPreferReplica })
	proxy.Dial(t).Expect("MSET {b}k v {c}k v", ok)
	for shard, key := range []string{"{b}k", "{c}k"} {
		client, replica := proxy.Dial(t), cluster.Replicas(shard)[0]
		harness.Eventually(t, "reads to go to the replica", func() bool {
			client.Expect("GET "+key, harness.Bulk("v"))
			return harness.Calls(t, "get", replica) > 0
		})
		require.NoError(t, replica.Freeze())
		client.Send("GET " + key)
		if shard > 0 {
			replica.Kill()
		}
		client.ExpectNext(harness.Bulk("v"))
	}
}
