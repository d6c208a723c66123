package topology

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/localcluster"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction(redialling)) }

// redialling is go-redis at work for localcluster's own clients, for up to a
// second after they are closed.
const redialling = "github.com/redis/go-redis/v9/internal/pool.(*ConnPool).tryDial"

func startCluster(t *testing.T, opts localcluster.Options) *localcluster.Cluster {
	t.Helper()
	cluster, err := localcluster.Start(t.Context(), opts)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, cluster.Close()) })
	return cluster
}

// eventually refreshes until the status satisfies holds.
func eventually(t *testing.T, w *Watcher, what string, holds func(Status) bool) {
	t.Helper()
	for deadline := time.Now().Add(30 * time.Second); !holds(w.Status()); time.Sleep(10 * time.Millisecond) {
		if w.Refresh(); time.Now().After(deadline) {
			t.Fatalf("never saw %s; last error: %v", what, w.Status().LastError)
		}
	}
}

func eventuallyMap(t *testing.T, w *Watcher, what string, holds func(*Map) bool) {
	t.Helper()
	eventually(t, w, what, func(s Status) bool { return s.Map != nil && holds(s.Map) })
}

func wantLayoutOf(t *testing.T, w *Watcher, cluster *localcluster.Cluster) {
	t.Helper()
	eventuallyMap(t, w, "the cluster's layout", func(m *Map) bool {
		for slot := range Slots {
			owner := cluster.Owner(slot)
			if i := m.ShardOf(slot); i < 0 || m.Shards[i].Master != (Node{ID: owner.ID(), Addr: owner.Addr()}) {
				return false
			}
		}
		return true
	})
}

func TestFollowsPlannedChanges(t *testing.T) {
	t.Parallel()
	ctx, cluster := t.Context(), startCluster(t, localcluster.Options{Replicas: 1})
	w := run(t, Options{Seeds: []string{cluster.Replicas(2)[0].Addr()}})
	wantLayoutOf(t, w, cluster)
	if got := w.Status().Map.Server; got.Version == oldestVersion || got.RedisVersion == "" || got.Databases != 1 || got.Commands == command.Builtin() {
		t.Errorf("server = %+v", got)
	}

	require.NoError(t, cluster.Failover(ctx, 0))
	wantLayoutOf(t, w, cluster)
	require.NoError(t, cluster.Master(0).Client().Set(ctx, "{b}", 1, 0).Err())
	written, replica := time.Now(), cluster.Replicas(0)[0]
	eventually(t, w, "the old master catch up", func(Status) bool {
		health := w.Health(replica.ID())
		return health.Serving && health.Latency > 0 && health.CaughtUp.After(written)
	})
	if keys := replica.Client().DBSize(ctx).Val(); keys != 1 {
		t.Errorf("a replica that has caught up has %d keys", keys)
	}

	added, err := cluster.AddShard(ctx)
	require.NoError(t, err)
	eventuallyMap(t, w, "the spare", func(m *Map) bool { return slices.Equal(m.Spare, []Node{{ID: added.ID(), Addr: added.Addr()}}) })
	require.NoError(t, cluster.Reshard(ctx, cluster.Master(1), added, 3))
	wantLayoutOf(t, w, cluster)
	require.NoError(t, cluster.RemoveShard(ctx, 3))
	wantLayoutOf(t, w, cluster)
}

func TestFollowsFaults(t *testing.T) {
	t.Parallel()
	ctx, cluster := t.Context(), startCluster(t, localcluster.Options{Replicas: 1, NodeTimeout: time.Second})
	frozen, killed := cluster.Master(0), cluster.Replicas(1)[0]
	w := run(t, Options{Seeds: []string{frozen.Addr()}})
	wantLayoutOf(t, w, cluster)

	killed.Kill()
	require.NoError(t, frozen.Freeze())
	require.NoError(t, cluster.WaitSettled(ctx))
	wantLayoutOf(t, w, cluster)
	eventuallyMap(t, w, "the failed replica", func(m *Map) bool {
		return slices.Equal(m.Shards[1].Replicas, []Node{{ID: killed.ID(), Addr: killed.Addr(), Failed: true}})
	})

	require.NoError(t, killed.RestartOn(ctx, "127.0.0.11"))
	eventuallyMap(t, w, "the replica's new address", func(m *Map) bool {
		return slices.Equal(m.Shards[1].Replicas, []Node{{ID: killed.ID(), Addr: killed.Addr()}})
	})
}

func TestAnnouncedEndpoints(t *testing.T) {
	t.Parallel()
	ctx, cluster := t.Context(), startCluster(t, localcluster.Options{Shards: 2})
	port := func(shard int) string { return strings.TrimPrefix(cluster.Master(shard).Addr(), "127.0.0.1") }
	watchFor := func(seedHost, first, second string) {
		t.Helper()
		eventuallyMap(t, run(t, Options{Seeds: []string{seedHost + port(0)}}), first+" and "+second, func(m *Map) bool {
			return m.Shards[0].Master.Addr == first+port(0) && m.Shards[1].Master.Addr == second+port(1)
		})
	}
	require.NoError(t, cluster.Master(0).Client().ConfigSet(ctx, "cluster-announce-hostname", "localhost").Err())
	require.NoError(t, cluster.DoAll(ctx, "config", "set", "cluster-preferred-endpoint-type", "hostname"))
	watchFor("127.0.0.1", "localhost", "127.0.0.1")
	require.NoError(t, cluster.DoAll(ctx, "config", "set", "cluster-preferred-endpoint-type", "unknown-endpoint"))
	watchFor("localhost", "localhost", "localhost")
}

func TestAdoptsARebuiltCluster(t *testing.T) {
	t.Parallel()
	ctx, cluster := t.Context(), startCluster(t, localcluster.Options{Shards: 2})
	w := run(t, Options{Seeds: cluster.Addrs()[:1]})
	wantLayoutOf(t, w, cluster)
	require.NoError(t, cluster.DoAll(ctx, "cluster", "reset", "hard"))
	eventually(t, w, "a failure", func(s Status) bool { return s.LastError != nil })
	wantLayoutOf(t, w, cluster)
	require.NoError(t, cluster.Master(0).Client().ClusterAddSlotsRange(ctx, 0, Slots-1).Err())
	eventuallyMap(t, w, "the new cluster", func(m *Map) bool {
		return len(m.Shards) == 1 && m.Shards[0].Master.Addr == cluster.Master(0).Addr()
	})
}

func TestNamesWhyDiscoveryFails(t *testing.T) {
	t.Parallel()
	ctx, cluster := t.Context(), startCluster(t, localcluster.Options{Shards: 1, Password: "hunter2"})
	standalone, err := localcluster.StartStandalone(ctx, localcluster.Options{})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, standalone.Close()) })
	require.NoError(t, cluster.DoAll(ctx, "acl", "setuser", "none", "on", "nopass"))
	require.NoError(t, cluster.DoAll(ctx, "acl", "setuser", "least", "on", "nopass", "+cluster|slots"))

	wantFailure := func(opts Options, want string) {
		t.Helper()
		eventually(t, run(t, opts), want, func(s Status) bool {
			return s.Map == nil && s.LastError != nil && strings.HasPrefix(s.LastError.Error(), opts.Seeds[0]+" "+want)
		})
	}
	wantFailure(Options{Seeds: cluster.Addrs()}, "refused the credentials: NOAUTH")
	wantFailure(Options{Seeds: cluster.Addrs(), Password: "wrong"}, "refused the credentials")
	wantFailure(Options{Seeds: cluster.Addrs(), Username: "none"}, "does not allow the command: NOPERM")
	wantFailure(Options{Seeds: []string{standalone.Addr()}}, "is not a cluster node")
	standalone.Kill()
	wantFailure(Options{Seeds: []string{standalone.Addr()}}, "is unreachable: connect: connection refused")

	w := run(t, Options{Seeds: cluster.Addrs(), Username: "least"})
	wantLayoutOf(t, w, cluster)
	if got := w.Status().Map.Server; got.Commands != command.Builtin() || got.RedisVersion == oldestVersion {
		t.Errorf("with CLUSTER SLOTS alone, server = %+v", got)
	}
}
