package core

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/test/harness"
)

// refreshOnlyOnDemand makes sure that a moved slot is met as a redirect.
func refreshOnlyOnDemand(cfg *config.Config) { cfg.Backend.RefreshInterval = time.Hour }

func requireEveryShardServes(t *testing.T, client *harness.Client) {
	t.Helper()
	client.Expect("MSET a 1 b 2 c 3", "+OK\r\n")
	client.Expect("MGET a b c", harness.Array("1", "2", "3"))
}

// requireRedirectsAreFollowed causes an ASK and then a MOVED, from the owner of
// {b} to the given shard.
func requireRedirectsAreFollowed(t *testing.T, cluster *harness.Cluster, shard int, transport harness.Tweak) {
	t.Helper()
	client := cluster.Proxy(t, transport, refreshOnlyOnDemand).Dial(t)
	unaware := cluster.Proxy(t, transport, refreshOnlyOnDemand).Dial(t)
	requireEveryShardServes(t, client)
	slot := cluster.Slot(t, "b")
	source := cluster.Owner(slot)
	asked, moved := harness.Errors(t, "ASK", source), harness.Errors(t, "MOVED", source)

	move, err := cluster.BeginMove(t.Context(), slot, cluster.Master(shard))
	require.NoError(t, err)
	require.NoError(t, move.MoveKeys(t.Context(), "b"))
	client.Send("INCR b")
	harness.Eventually(t, "an ASK", func() bool { return harness.Errors(t, "ASK", source) > asked })
	client.ExpectNext(":3\r\n")
	require.NoError(t, move.Finish(t.Context()))

	unaware.Expect("INCR b", ":4\r\n")
	require.Greater(t, harness.Errors(t, "MOVED", source), moved)
	require.NoError(t, cluster.MoveSlot(t.Context(), slot, source))
}

func TestStartsWhileAReplicaAndTheFirstSeedAreDown(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{Replicas: 1})
	down := cluster.Replicas(1)[0]
	down.Kill()
	harness.EachTransport(t, func(t *testing.T, transport harness.Tweak) {
		for _, seeds := range [][]string{
			{cluster.Master(0).Addr()},
			{down.Addr(), cluster.Replicas(2)[0].Addr()},
		} {
			proxy := harness.StartProxy(t, seeds, transport)
			proxy.AwaitReady(t)
			requireEveryShardServes(t, proxy.Dial(t))
		}
	})
}

func TestFollowsRedirectsOverIPv6(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{Host: "::1"})
	harness.EachTransport(t, func(t *testing.T, transport harness.Tweak) {
		requireRedirectsAreFollowed(t, cluster, 1, transport)
	})
}

func TestFollowsEveryFormOfEndpoint(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{})
	// Shard 1 has no hostname, so where hostnames are preferred it appears as "?".
	for _, shard := range []int{0, 2} {
		harness.Dial(t, cluster.Master(shard).Addr()).Expect("CONFIG SET cluster-announce-hostname localhost", "+OK\r\n")
	}
	harness.Eventually(t, "the hostnames to spread", func() bool {
		require.NoError(t, cluster.Gossip(t.Context()))
		for _, node := range cluster.Nodes() {
			if strings.Count(node.Client().ClusterNodes(t.Context()).Val(), ",localhost") != 2 {
				return false
			}
		}
		return true
	})
	for _, c := range []struct {
		name, preferred string
		shard           int
		host            string
	}{
		{"hostname", "hostname", 2, "localhost"},
		{"missing hostname", "hostname", 1, "?"},
		{"unknown endpoint", "unknown-endpoint", 1, ""},
	} {
		t.Run(c.name, func(t *testing.T) {
			cluster.OnAll(t, "CONFIG SET cluster-preferred-endpoint-type "+c.preferred)
			// Just after the gossip above, Valkey can lack a hostname that it had.
			node := harness.Dial(t, cluster.Master(0).Addr())
			harness.Eventually(t, "a redirect to the host "+c.host, func() bool {
				return strings.Contains(node.ExpectError("GET "+[]string{"b", "c", "a"}[c.shard], "MOVED").Text, " "+c.host+":")
			})
			harness.EachTransport(t, func(t *testing.T, transport harness.Tweak) {
				requireRedirectsAreFollowed(t, cluster, c.shard, transport)
			})
		})
	}
}

func TestOddKeysReachTheirSlotWithoutRedirects(t *testing.T) {
	keys := []string{"", "{}x}", "{{x}}", "x{", "{}", "}{", "{x}{y}", "a{}{b}", "{\x00}", "\xff{\xfe\r\n}"}
	random := rand.New(rand.NewPCG(3, 4))
	for range 500 {
		key := make([]byte, random.IntN(8))
		for i := range key {
			key[i] = []byte{'{', '}', byte(random.Uint32())}[random.IntN(3)]
		}
		keys = append(keys, string(key))
	}
	cluster := harness.Shared(t)
	client := cluster.Proxy(t).Dial(t)
	moved := harness.Errors(t, "MOVED", cluster.Nodes()...)
	for _, key := range keys {
		client.Expect(fmt.Sprintf("SET %q %[1]q", key), "+OK\r\n")
		client.Expect(fmt.Sprintf("GET %q", key), harness.Bulk(key))
		require.Equal(t, key, cluster.Owner(cluster.Slot(t, key)).Client().Get(t.Context(), key).Val())
	}
	// Two keys in one piece that the server puts in different slots would get CROSSSLOT.
	require.Equal(t, harness.Array(keys...), client.DoArgs(append([]string{"MGET"}, keys...)...).Raw)
	require.Equal(t, moved, harness.Errors(t, "MOVED", cluster.Nodes()...))
}

func TestWaitsForAClusterThatIsUnreachableAtStart(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{Shards: 1})
	seed := cluster.Master(0)
	seed.Kill()
	proxy := harness.StartProxy(t, []string{seed.Addr()})
	harness.Eventually(t, "the cause in the log", func() bool { return strings.Contains(proxy.Log(), "connection refused") })
	status, _ := proxy.Get(t, "/readyz")
	require.Equal(t, http.StatusServiceUnavailable, status)

	require.NoError(t, seed.Restart(t.Context()))
	proxy.AwaitReady(t)
	requireEveryShardServes(t, proxy.Dial(t))
}

func TestNamesASeedThatIsNotACluster(t *testing.T) {
	seed := harness.Oracle(t).Addr()
	proxy := harness.StartProxy(t, []string{seed})
	harness.Eventually(t, "the cause in the log", func() bool { return strings.Contains(proxy.Log(), "not a cluster") })
	require.Contains(t, proxy.Log(), seed)
}
