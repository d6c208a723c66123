package localcluster

import (
	"fmt"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/require"
)

func start(t *testing.T, opts Options) *Cluster {
	t.Helper()
	c, err := Start(t.Context(), opts)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, c.Close()) })
	return c
}

// ownerClient talks to the node that the cluster believes to own key, so a
// wrong belief shows as a redirect.
func ownerClient(t *testing.T, c *Cluster, key string) *redis.Client {
	t.Helper()
	slot, err := c.KeySlot(t.Context(), key)
	require.NoError(t, err)
	return c.Owner(slot).Client()
}

const keyCount = 200

func writeKeys(t *testing.T, c *Cluster) {
	t.Helper()
	for i := range keyCount {
		key := fmt.Sprint("key", i)
		require.NoError(t, ownerClient(t, c, key).Set(t.Context(), key, key, 0).Err())
	}
}

func requireKeys(t *testing.T, c *Cluster) {
	t.Helper()
	for i := range keyCount {
		key := fmt.Sprint("key", i)
		value, err := ownerClient(t, c, key).Get(t.Context(), key).Result()
		require.NoError(t, err, key)
		require.Equal(t, key, value)
	}
}

func TestStartServesAtOnceWithReplicasListed(t *testing.T) {
	t.Parallel()
	c := start(t, Options{Replicas: 1})
	for shard, key := range []string{"{b}", "{c}", "{a}"} {
		require.NoError(t, c.Master(shard).Client().Set(t.Context(), key, 1, 0).Err())
	}
	for _, n := range c.Nodes() {
		ranges, err := n.Client().ClusterSlots(t.Context()).Result()
		require.NoError(t, err)
		require.Len(t, ranges, 3)
		for _, r := range ranges {
			require.Len(t, r.Nodes, 2)
			require.Equal(t, c.Owner(r.Start).Addr(), r.Nodes[0].Addr)
		}
	}
}

func TestKeysSurviveReshaping(t *testing.T) {
	t.Parallel()
	ctx := t.Context()
	c := start(t, Options{Replicas: 1, Password: `p "w`})
	writeKeys(t, c)

	successor := c.Replicas(0)[0]
	require.NoError(t, c.Failover(ctx, 0))
	require.Same(t, successor, c.Master(0))
	requireKeys(t, c)

	added, err := c.AddShard(ctx)
	require.NoError(t, err)
	require.NoError(t, c.Reshard(ctx, c.Master(1), added, 600))
	require.Len(t, c.Slots(added), 600)
	requireKeys(t, c)

	require.NoError(t, c.RemoveShard(ctx, 3))
	require.Len(t, c.Nodes(), 6)
	requireKeys(t, c)
}

func TestSlotMovesInSteps(t *testing.T) {
	t.Parallel()
	ctx := t.Context()
	c := start(t, Options{Host: "::1"})
	from, to := c.Master(0), c.Master(1)
	require.NoError(t, from.Client().MSet(ctx, "{b}1", 1, "{b}2", 2).Err())

	move, err := c.BeginMove(ctx, 3300, to)
	require.NoError(t, err)
	require.NoError(t, move.MoveKeys(ctx, "{b}1"))
	require.ErrorContains(t, from.Client().Get(ctx, "{b}1").Err(), "ASK 3300 ::1:")
	require.Equal(t, "2", from.Client().Get(ctx, "{b}2").Val())
	require.NoError(t, move.Finish(ctx))
	require.ErrorContains(t, from.Client().Get(ctx, "{b}2").Err(), "MOVED 3300 ::1:")

	for i := range 30 {
		require.NoError(t, c.MoveSlot(ctx, 3300, c.Master(i%3)))
		require.Equal(t, []any{"1", "2"}, c.Master(i%3).Client().MGet(ctx, "{b}1", "{b}2").Val())
	}
}

func TestSettlingWaitsForASuccessor(t *testing.T) {
	t.Parallel()
	ctx := t.Context()
	c := start(t, Options{Replicas: 1, NodeTimeout: 1500 * time.Millisecond})
	old, successor := c.Master(0), c.Replicas(0)[0]
	require.NoError(t, old.Freeze())
	require.NoError(t, c.WaitSettled(ctx))
	require.Same(t, successor, c.Master(0))

	require.NoError(t, old.Thaw())
	require.NoError(t, old.Client().Ping(ctx).Err())
	id := old.ID()
	require.NoError(t, old.Restart(ctx))
	require.NoError(t, c.WaitSettled(ctx))
	require.Equal(t, id, old.ID())
	require.Equal(t, []*Node{old}, c.Replicas(0))
}

func TestDataFolderIsResumed(t *testing.T) {
	t.Parallel()
	opts := Options{Shards: 2, Replicas: 1, Dir: t.TempDir()}
	first := start(t, opts)
	writeKeys(t, first)
	require.NoError(t, first.Failover(t.Context(), 1))
	require.NoError(t, first.Reshard(t.Context(), first.Master(0), first.Master(1), 100))
	slot, err := first.KeySlot(t.Context(), "key0")
	require.NoError(t, err)
	require.NoError(t, first.MoveSlot(t.Context(), slot, first.Master(0)))
	unfinished, err := first.BeginMove(t.Context(), slot, first.Master(1))
	require.NoError(t, err)
	require.NoError(t, unfinished.MoveKeys(t.Context(), "key0"))
	_, err = Start(t.Context(), opts)
	require.ErrorContains(t, err, "in use by another cluster")
	require.NoError(t, first.Close())

	second := start(t, Options{Dir: opts.Dir})
	require.Len(t, second.Nodes(), 4)
	require.Equal(t, first.Master(1).ID(), second.Master(1).ID())
	requireKeys(t, second)
}

func TestBadOptionsNameTheCause(t *testing.T) {
	t.Parallel()
	for want, opts := range map[string]Options{
		"-1 shards":       {Shards: -1},
		"not a loopback":  {Host: "no address"},
		"no-such-setting": {Args: []string{"--no-such-setting", "1"}},
		"missing.pem":     {TLS: &TLSFiles{Cert: "missing.pem"}},
	} {
		_, err := Start(t.Context(), opts)
		require.ErrorContains(t, err, want)
	}
}
