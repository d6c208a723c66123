package clients

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/test/harness"
)

func quickRefresh(c *config.Config) { c.Backend.RefreshInterval = 100 * time.Millisecond }

// expectTrackedAgain requires a write to key to be reported, after any further
// invalidations of everything.
func expectTrackedAgain(t *testing.T, client, writer *harness.Client, key string) {
	t.Helper()
	harness.Eventually(t, "the key to be tracked", func() bool {
		throughPing(client, "GET "+key)
		writer.Do("INCR " + key)
		return slices.Contains(throughPing(client), invalidation(key))
	})
}

func TestTrackingThroughAMigration(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{})
	proxy := cluster.Proxy(t, quickRefresh)
	writer := proxy.Dial(t)

	// The old master never hears of a key that it did not have.
	miss, bystander := tracked(t, proxy, ""), tracked(t, proxy, "")
	miss.Expect("GET {c}missing", null)
	bystander.Expect("GET {a}missing", null)
	cluster.Move(t, "{c}", 2)
	miss.ExpectNext(invalidateAll)
	expectTrackedAgain(t, miss, writer, "{c}missing")
	require.Empty(t, throughPing(bystander))

	writer.Expect("MSET {b}moved 1 {b}stays 1", ok)
	migration, err := cluster.BeginMove(t.Context(), cluster.Slot(t, "{b}"), cluster.Master(1))
	require.NoError(t, err)
	require.NoError(t, migration.MoveKeys(t.Context(), "{b}moved"))
	// A proxy that does not refresh would not invalidate for the move itself.
	asker := tracked(t, cluster.Proxy(t, func(c *config.Config) { c.Backend.RefreshInterval = time.Hour }), "OPTIN")
	for _, lines := range [][]string{{"GET {b}moved"}, {"MULTI", "GET {b}moved", "EXEC"}, {"MGET {b}moved a"}} {
		throughPing(asker, append([]string{"CLIENT CACHING YES"}, lines...)...)
		writer.Do("INCR {b}moved")
		asker.ExpectNext(invalidation("{b}moved"))
	}
}

func TestTrackingThroughLostMasters(t *testing.T) {
	t.Parallel()
	cluster := harness.NewRelayedCluster(t, localcluster.Options{Replicas: 1, NodeTimeout: 2 * time.Second})
	proxy := cluster.Proxy(t, quickRefresh)
	writer := proxy.Dial(t)
	suffer := func(key string, fault, remedy func()) {
		t.Helper()
		clients := []*harness.Client{tracked(t, proxy, ""), tracked(t, proxy, "BCAST")}
		for _, client := range clients {
			client.Expect("GET "+key, null)
		}
		fault()
		for _, client := range clients {
			client.ExpectNext(invalidateAll)
		}
		remedy()
		for _, client := range clients {
			expectTrackedAgain(t, client, writer, key)
			client.Close()
		}
	}
	nothing := func() {}
	relay := cluster.Relay(cluster.Master(0))
	suffer("{b}cut", relay.Cut, nothing)
	suffer("{b}silent", relay.Silence, relay.Resume)
	suffer("{c}failover", func() { require.NoError(t, cluster.Failover(t.Context(), 1)) }, nothing)
	suffer("{a}killed", cluster.Master(2).Kill, nothing)
}

func TestBroadcastCoversANewMaster(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{})
	proxy := cluster.Proxy(t, quickRefresh)
	client := tracked(t, proxy, "BCAST")
	_, err := cluster.AddShard(t.Context())
	require.NoError(t, err)
	cluster.Move(t, "b", 3)
	client.ExpectNext(invalidateAll)
	proxy.Dial(t).Expect("SET b 1", ok)
	client.ExpectNext(invalidation("b"))
}

func TestInvalidationWaitsForASlowPiece(t *testing.T) {
	t.Parallel()
	cluster := harness.NewRelayedCluster(t, localcluster.Options{})
	proxy := cluster.Proxy(t)
	client, slow := tracked(t, proxy, ""), cluster.Relay(cluster.Master(2))
	writer := tracked(t, proxy, "BCAST")
	slow.Silence()
	client.Send("MGET a b")
	harness.Eventually(t, "b to be read", func() bool { return harness.Calls(t, "mget", cluster.Master(0)) == 1 })
	writer.Expect("SET b 1", ok)
	writer.ExpectNext(invalidation("b"))
	slow.Resume()
	client.ExpectNext("*2\r\n"+null+null, invalidation("b"))
}
