package pubsub

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/test/harness"
)

var notifying = []string{"--notify-keyspace-events", "Egx$"}

// awaitQuietBus waits until the cluster's own links have been whole for a while.
// Settling makes nodes meet again, and Redis 7 then replaces those links and loses
// what is published meanwhile. So no test settles while it counts messages.
func awaitQuietBus(t *testing.T, cluster *harness.Cluster) {
	t.Helper()
	require.NoError(t, cluster.WaitSettled(t.Context()))
	disturbed := time.Now()
	harness.Eventually(t, "the cluster bus to be quiet", func() bool {
		for _, node := range cluster.Nodes() {
			view := node.Client().ClusterNodes(t.Context()).Val()
			if strings.Contains(view, "handshake") || strings.Contains(view, "disconnected") {
				disturbed = time.Now()
			}
		}
		return time.Since(disturbed) > 300*time.Millisecond
	})
}

// makeHome returns a change that runs start, and lasts until node takes the
// PUBLISHes and alone carries both workers' subscription to channel a.
func makeHome(t *testing.T, cluster *harness.Cluster, node *localcluster.Node, start func() error) func() error {
	awaitQuietBus(t, cluster)
	ctx := t.Context()
	require.NoError(t, node.Client().ConfigResetStat(ctx).Err())
	subscriptions := func(nodes ...*localcluster.Node) (total int64) {
		for _, node := range nodes {
			total += node.Client().PubSubNumSub(ctx, "a").Val()["a"]
		}
		return total
	}
	return func() error {
		if err := start(); err != nil {
			return err
		}
		for deadline := time.Now().Add(harness.Patience); time.Now().Before(deadline); time.Sleep(10 * time.Millisecond) {
			publishing := strings.Contains(node.Client().Info(ctx, "commandstats").Val(), "cmdstat_publish")
			if publishing && subscriptions(node) == 2 && subscriptions(cluster.Nodes()...) == 2 {
				return nil
			}
		}
		return fmt.Errorf("pub/sub did not move to %s", node.Addr())
	}
}

func moveFirstSlot(t *testing.T, cluster *harness.Cluster, to *localcluster.Node) func() error {
	return makeHome(t, cluster, to, func() error { return cluster.MoveSlot(t.Context(), 0, to) })
}

func TestPlannedChangesLoseAndRepeatNoMessage(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{Replicas: 1})
	proxy := cluster.Proxy(t)
	subscribers := []*harness.Client{listen(t, proxy, "SUBSCRIBE a b"), listen(t, proxy, "SUBSCRIBE a b"), listen(t, proxy, "PSUBSCRIBE *")}
	publisher, commands := cluster.Proxy(t).Dial(t), []string{"PUBLISH a", "PUBLISH b"}

	streamThrough(t, publisher, commands, subscribers, moveFirstSlot(t, cluster, cluster.Master(1)))
	successor := cluster.Replicas(1)[0]
	streamThrough(t, publisher, commands, subscribers, makeHome(t, cluster, successor, func() error {
		return successor.Client().ClusterFailover(t.Context()).Err()
	}))
	expectNoMore(t, subscribers[2], "PUNSUBSCRIBE")
}

func TestShardsJoinAndLeave(t *testing.T) {
	t.Parallel()
	cluster, ctx := harness.NewCluster(t, localcluster.Options{Args: notifying}), t.Context()
	proxy := cluster.Proxy(t)
	subscribers := []*harness.Client{listen(t, proxy, "SUBSCRIBE a"), listen(t, proxy, "SUBSCRIBE a")}
	events, monitor, client := listen(t, proxy, "SUBSCRIBE __keyevent@0__:set"), proxy.Dial(t), proxy.Dial(t)

	added, err := cluster.AddShard(ctx)
	require.NoError(t, err)
	harness.Eventually(t, "the new node to be heard", func() bool { return onNodes(t, "PUBSUB NUMSUB __keyevent@0__:set", added) == 1 })
	monitor.Expect("MONITOR", "+OK\r\n")
	cluster.Move(t, "{a}k", 3)
	client.Do("SET {a}k v")
	assert.Equal(t, "{a}k", payload(t, events))
	harness.Eventually(t, "the new master to be monitored", func() bool {
		return strings.Contains(added.Client().ClientList(ctx).Val(), "flags=O")
	})
	client.Do("STRLEN {a}k")
	for line := ""; !strings.Contains(line, "STRLEN"); {
		line = monitor.Read().Text
	}
	monitor.Close()

	commands := []string{"PUBLISH a"}
	streamThrough(t, client, commands, subscribers, moveFirstSlot(t, cluster, added))
	streamThrough(t, client, commands, subscribers, moveFirstSlot(t, cluster, cluster.Master(0)))
	streamThrough(t, client, commands, subscribers, func() error { return cluster.RemoveShard(ctx, 3) })
	client.Do("SET {a}k w")
	assert.Equal(t, "{a}k", payload(t, events))
	expectNoMore(t, events, "UNSUBSCRIBE")
}

func TestShardChannelFollowsItsSlot(t *testing.T) {
	t.Parallel()
	cluster, ctx := harness.NewCluster(t, localcluster.Options{Replicas: 1}), t.Context()
	proxy, slot := cluster.Proxy(t), cluster.Slot(t, "{b}ch")
	subscribers := []*harness.Client{listen(t, proxy, "SSUBSCRIBE {b}ch"), proxy.Dial(t).Hello(3)}
	subscribe(t, subscribers[1], "SSUBSCRIBE {b}ch")
	publisher := proxy.Dial(t)

	awaitQuietBus(t, cluster)
	cluster.Move(t, "{b}ch", 2)
	publisher.Expect("SPUBLISH {b}ch moved", ":2\r\n")
	for _, subscriber := range subscribers {
		assert.Equal(t, []string{"smessage", "{b}ch", "moved"}, subscriber.Read().Texts())
	}
	migration, err := cluster.BeginMove(ctx, slot, cluster.Master(1))
	require.NoError(t, err)
	streamThrough(t, publisher, []string{"SPUBLISH {b}ch"}, subscribers, func() error { return nil })
	streamThrough(t, publisher, []string{"SPUBLISH {b}ch"}, subscribers, func() error { return migration.Finish(ctx) })
	streamThrough(t, publisher, []string{"SPUBLISH {b}ch"}, subscribers, func() error {
		for i := range 6 {
			if err := cluster.MoveSlot(ctx, slot, cluster.Master(i%3)); err != nil {
				return err
			}
		}
		return cluster.Failover(ctx, 2)
	})
	expectNoMore(t, subscribers[0], "SUNSUBSCRIBE")
}

func TestOneEventPerKeyAlsoAfterFailover(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{Replicas: 1, Args: notifying})
	proxy := cluster.Proxy(t)
	everything, client := listen(t, proxy, "PSUBSCRIBE *"), proxy.Dial(t)
	for shard := range 3 {
		if shard > 0 {
			awaitQuietBus(t, cluster)
			require.NoError(t, cluster.Failover(t.Context(), shard-1))
			awaitQuietBus(t, cluster)
		}
		want := []string{"plain once"}
		client.Do("PUBLISH plain once")
		for _, key := range keys {
			client.Do("SET " + key + " v PX 1")
			want = append(want, "__keyevent@0__:set "+key, "__keyevent@0__:expire "+key, "__keyevent@0__:expired "+key)
		}
		var got []string
		for _, message := range everything.ReadN(len(want)) {
			got = append(got, strings.Join(message.Texts()[2:], " "))
		}
		require.ElementsMatch(t, want, got)
	}
	expectNoMore(t, everything, "PUNSUBSCRIBE")
}

func TestSubscriptionsOutliveTheirMaster(t *testing.T) {
	t.Parallel()
	for name, strike := range map[string]func(*localcluster.Node) error{
		"killed": func(node *localcluster.Node) error { node.Kill(); return nil },
		"frozen": (*localcluster.Node).Freeze,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			cluster := harness.NewCluster(t, localcluster.Options{Replicas: 1, NodeTimeout: 2 * time.Second, Args: notifying})
			proxy := cluster.Proxy(t)
			subscriber := listen(t, proxy, "SUBSCRIBE a __keyevent@0__:set", "SSUBSCRIBE {b}ch")
			require.NoError(t, strike(cluster.Master(0)))
			late := listen(t, proxy, "SUBSCRIBE a")
			require.NoError(t, cluster.WaitSettled(t.Context()))

			client := proxy.Dial(t)
			client.Expect("SET {b}k v", "+OK\r\n")
			assert.Equal(t, "{b}k", payload(t, subscriber))
			// Settling renews the cluster's own links, which lose what is on them.
			harness.Eventually(t, "both workers to listen where PUBLISH goes", func() bool {
				return onNodes(t, "PUBSUB NUMSUB a", cluster.Master(0)) == 2 && onNodes(t, "PUBSUB NUMSUB a", cluster.Masters()...) == 2
			})
			client.Expect("PUBLISH a plain", ":2\r\n")
			assert.Equal(t, "plain", payload(t, subscriber))
			assert.Equal(t, "plain", payload(t, late))
			client.Expect("SPUBLISH {b}ch sharded", ":1\r\n")
			assert.Equal(t, "sharded", payload(t, subscriber))
			expectNoMore(t, subscriber, "UNSUBSCRIBE")
		})
	}
}

func TestSubscriptionThatCannotBeRestoredClosesItsClient(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{NodeTimeout: time.Minute})
	proxy := cluster.Proxy(t, func(cfg *config.Config) { cfg.Timeout = 2 * time.Second })
	doomed, spared := listen(t, proxy, "SSUBSCRIBE {a}ch"), listen(t, proxy, "SSUBSCRIBE {c}ch")
	cluster.Master(2).Kill()
	client := proxy.Dial(t)
	client.ExpectError("SSUBSCRIBE {a}other", "UNAVAILABLE")
	assert.Empty(t, doomed.ReadUntilClosed())
	client.Expect("SPUBLISH {c}ch here", ":1\r\n")
	assert.Equal(t, "here", payload(t, spared))
}

func TestPublishIsABarrierThatPipelines(t *testing.T) {
	t.Parallel()
	cluster := harness.NewRelayedCluster(t, localcluster.Options{})
	client := cluster.Proxy(t).Dial(t)
	first, other := cluster.Master(0), cluster.Master(2)
	client.Pipeline("SET {a}k 0", "PUBLISH c warm")
	published := func() int { return harness.Calls(t, "publish", first) - 1 }

	cluster.Relay(other).Silence()
	client.Send("SET {a}k 1", "PUBLISH c 1")
	_, err := client.TryRead(50 * time.Millisecond)
	require.Error(t, err)
	assert.Zero(t, published(), "it ran before the write")
	cluster.Relay(other).Resume()
	client.ExpectNext("+OK\r\n", ":0\r\n")

	cluster.Relay(first).Mute()
	client.Send("PUBLISH c 2", "PUBLISH d 3", "PUBLISH e 4", "SET {a}k 2")
	harness.Eventually(t, "the whole run to go out before any reply", func() bool { return published() == 4 })
	assert.Equal(t, "1", other.Client().Get(t.Context(), "{a}k").Val(), "the write ran before the run was answered")
	cluster.Relay(first).Resume()
	client.ExpectNext(":0\r\n", ":0\r\n", ":0\r\n", "+OK\r\n")
}
