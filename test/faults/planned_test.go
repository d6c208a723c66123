package faults

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/test/harness"
	"github.com/slotway/slotway/topology"
)

// underLoad returns a function that makes a change while pipelines run and
// guests wait, none of which may see an error. With awaitDisuse a change waits
// until the pipelines no longer use a master that has lost its slots.
func underLoad(t *testing.T, cluster *harness.Cluster) (change func(func() error), awaitDisuse func(*localcluster.Node)) {
	emulate := func(c *config.Config) { c.CrossSlot = config.CrossSlotEmulate }
	proxy := cluster.Proxy(t, emulate)
	replicaReader := cluster.Proxy(t, emulate, func(c *config.Config) {
		c.ReadFrom, c.Transport = config.ReadPreferReplica, config.TransportGoroutines
	})
	tags := harness.TagsIn(0, topology.Slots-1, 200)
	load := harness.StartLoad(t, tags, proxy, replicaReader)
	guestHouse := cluster.Proxy(t)
	change = func(apply func() error) {
		t.Helper()
		serve := seatGuests(t, guestHouse)
		require.NoError(t, apply())
		load.AwaitProgress()
		serve()
	}
	return change, func(master *localcluster.Node) {
		t.Helper()
		awaitNoRouteTo(t, master, tags, proxy, replicaReader)
		load.AwaitProgress()
	}
}

// awaitNoRouteTo waits until neither worker of any proxy has a key on master.
func awaitNoRouteTo(t *testing.T, master *localcluster.Node, keys []string, proxies ...*harness.Proxy) {
	t.Helper()
	for _, proxy := range proxies {
		for _, client := range []*harness.Client{proxy.Dial(t), proxy.Dial(t)} {
			for _, key := range keys {
				harness.Eventually(t, key+" to be routed elsewhere", func() bool {
					return client.Do("PROXY ROUTE "+key).Field("master").Text != master.Addr()
				})
			}
		}
	}
}

func TestReshardingAndFailoverCauseNoError(t *testing.T) {
	t.Parallel()
	cluster, ctx := harness.NewCluster(t, localcluster.Options{Replicas: 1}), t.Context()
	change, _ := underLoad(t, cluster)
	change(func() error { return cluster.Reshard(ctx, cluster.Master(0), cluster.Master(1), 2500) })
	require.Equal(t, cluster.Master(1), cluster.Owner(cluster.Slot(t, "{b}")))
	for _, shard := range []int{1, 0, 1} {
		change(func() error { return cluster.Failover(ctx, shard) })
	}
}

func TestAddingAndRemovingAShardCauseNoError(t *testing.T) {
	t.Parallel()
	cluster, ctx := harness.NewCluster(t, localcluster.Options{Replicas: 1}), t.Context()
	change, awaitDisuse := underLoad(t, cluster)
	change(func() error {
		added, err := cluster.AddShard(ctx)
		if err != nil {
			return err
		}
		return cluster.Reshard(ctx, cluster.Master(0), added, 2500)
	})
	require.Equal(t, cluster.Master(3), cluster.Owner(cluster.Slot(t, "{b}")))
	// Shard 0 has the first seed, the scripts without keys and the publishers.
	for _, shard := range []int{3, 0} {
		change(func() error {
			require.NoError(t, cluster.EmptyShard(ctx, shard))
			// To kill a master with writes in flight would be a crash, not a removal.
			awaitDisuse(cluster.Master(shard))
			return cluster.RemoveShard(ctx, shard)
		})
	}
}

func TestRefreshesAreRationedWhileSlotsMove(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{})
	nodes, from := cluster.Nodes(), cluster.Master(0)
	client := cluster.Proxy(t, noRoutineRefresh).Dial(t)
	last := len(cluster.Slots(from)) - 1
	var reads []string
	for _, tag := range harness.TagsIn(last-999, last, 1) {
		reads = append(reads, "EXISTS "+tag)
	}
	readAll := func() {
		for _, reply := range client.Pipeline(reads...) {
			require.Equal(t, harness.Integer(0), reply.Raw)
		}
	}

	began, before := time.Now(), mapRequests(t, nodes...)
	for range 10 {
		require.NoError(t, cluster.Reshard(t.Context(), from, cluster.Master(1), 100))
		readAll()
	}
	asked, took := mapRequests(t, nodes...)-before, time.Since(began)
	t.Logf("%d requests for the map in %v, after %d redirects", asked, took, harness.Errors(t, "MOVED", nodes...))
	require.Positive(t, asked)
	require.LessOrEqual(t, asked, mostMapRequests(took, len(nodes)))

	quietSince := time.Now()
	harness.Eventually(t, "the refreshes to stop", func() bool {
		if readAll(); mapRequests(t, nodes...) != before+asked {
			quietSince, asked = time.Now(), mapRequests(t, nodes...)-before
		}
		return time.Since(quietSince) > 500*time.Millisecond
	})
}

// mostMapRequests allows ten refreshes a second. One asks several nodes if they lag.
func mostMapRequests(span time.Duration, nodesEach int) int {
	return nodesEach * (2 + int(span/(100*time.Millisecond)))
}

func TestIdleProxyFindsTheSuccessorOfADeadMaster(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{Replicas: 1})
	former := cluster.Master(0)
	proxy := harness.StartProxy(t, []string{former.Addr()}, noRoutineRefresh)
	proxy.AwaitReady(t)
	client := proxy.Dial(t)
	client.Expect("SET {c}k 0", ok)
	require.NoError(t, cluster.Failover(t.Context(), 0))
	former.Kill()
	client.Expect("SET {b}k 1", ok)
	require.Equal(t, "1", cluster.Master(0).Client().Get(t.Context(), "{b}k").Val())
}

func TestMasterThatRestartsAtAnotherAddressIsFollowed(t *testing.T) {
	t.Parallel()
	cluster := harness.NewRelayedCluster(t, localcluster.Options{})
	master := cluster.Master(0)
	oldAddress := cluster.Relay(master)
	proxy := harness.StartProxy(t, cluster.Seeds()[1:], noRoutineRefresh)
	proxy.AwaitReady(t)
	client := proxy.Dial(t)
	client.Expect("SET {b}k 0", ok)

	require.NoError(t, master.RestartOn(t.Context(), "127.0.0.11"))
	client.Expect("EXISTS {b}k", harness.Integer(0))
	client.Expect("SET {b}k 1", ok)
	require.NoError(t, cluster.WaitSettled(t.Context()))
	require.Contains(t, proxy.Log(), oldAddress.Addr()+" is now at "+cluster.Relay(master).Addr())

	dials := oldAddress.Accepted()
	for range 4 {
		fresh := proxy.Dial(t)
		fresh.Expect("GET {b}k", harness.Bulk("1"))
		fresh.Expect("DBSIZE", harness.Integer(1))
	}
	require.Equal(t, dials, oldAddress.Accepted())
}
