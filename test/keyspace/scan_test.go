package keyspace

import (
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/test/harness"
)

// scanAll runs a scan to its end, making each call on the client that next gives.
func scanAll(t *testing.T, options string, next func(call int) *harness.Client) (keys []string) {
	t.Helper()
	for call, cursor := 0, "0"; call == 0 || cursor != "0"; call++ {
		require.Less(t, call, 5000, "the scan does not end")
		reply := next(call).Do(strings.TrimSpace("SCAN " + cursor + " " + options))
		require.Len(t, reply.Elems, 2, reply.String())
		cursor, keys = reply.Elems[0].Text, append(keys, reply.Elems[1].Texts()...)
		_, err := strconv.ParseUint(cursor, 10, 53)
		require.NoError(t, err)
	}
	return keys
}

func sorted(keys []string) []string { return slices.Sorted(slices.Values(keys)) }

func TestScanMatchesOneRedis(t *testing.T) {
	harness.SameAsOneRedis(t,
		"SCAN 0", "SET a 1", "RPUSH b 1", "SADD c 1", "SCAN 0 MATCH a", "SCAN 0 TYPE list", "scan 0 count 100 match c", "SCAN 0 MATCH none",
		"SCAN x", "SCAN 99999999999999999999", "SCAN 0 COUNT 0", "SCAN 0 COUNT x", "SCAN 0 COUNT", "SCAN 0 BOGUS 1", "SCAN",
	)
}

func TestScanOfAStillClusterGivesEachKeyOnceOnAnyProxy(t *testing.T) {
	cluster := harness.Shared(t)
	proxy := cluster.Proxy(t)
	clients := []*harness.Client{proxy.Dial(t), proxy.Dial(t).Hello(3), cluster.Proxy(t).Dial(t)}
	want := sorted(fill(t, clients[0], 10000))
	rotate := func(call int) *harness.Client { return clients[call%len(clients)] }
	require.Equal(t, want, sorted(scanAll(t, "COUNT 100", rotate)))
	require.Len(t, scanAll(t, "MATCH key:1?? COUNT 500", rotate), 100)

	stock := redis.NewClient(&redis.Options{Addr: proxy.Addr()})
	defer stock.Close()
	var keys []string
	for cursor := uint64(0); keys == nil || cursor != 0; {
		page, next, err := stock.Scan(t.Context(), cursor, "", 200).Result()
		require.NoError(t, err)
		keys, cursor = append(keys, page...), next
	}
	require.Equal(t, want, sorted(keys))
}

func TestScanSkipsNothingWhenTheClusterChanges(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{Replicas: 1, Dir: t.TempDir()})
	client := cluster.Proxy(t).Dial(t)
	want := fill(t, client, 1500)
	// Masters are visited in the order of their IDs.
	byID := func() []*localcluster.Node {
		return slices.SortedFunc(slices.Values(cluster.Masters()), func(a, b *localcluster.Node) int { return strings.Compare(a.ID(), b.ID()) })
	}
	scanDuring := func(what string, change func(call int)) {
		keys := scanAll(t, "COUNT 50", func(call int) *harness.Client { change(call); return client })
		require.Equal(t, sorted(want), slices.Compact(sorted(keys)), what)
	}
	halfway := func(change func()) func(int) {
		return func(call int) {
			if call == 15 {
				change()
			}
		}
	}
	lastMastersKeys := func() []string { return byID()[2].Client().Keys(t.Context(), "*").Val() }
	moveBack := func(key string) { require.NoError(t, cluster.MoveSlot(t.Context(), cluster.Slot(t, key), byID()[0])) }

	scanDuring("a slot moves to a master already scanned", halfway(func() { moveBack(lastMastersKeys()[0]) }))

	key := lastMastersKeys()[0]
	migration, err := cluster.BeginMove(t.Context(), cluster.Slot(t, key), byID()[0])
	require.NoError(t, err)
	scanDuring("a key moves while its slot stays", halfway(func() { require.NoError(t, migration.MoveKeys(t.Context(), key)) }))
	require.NoError(t, migration.Finish(t.Context()))

	movable := lastMastersKeys()
	scanDuring("resharding never ends", func(call int) {
		if call%4 == 0 {
			moveBack(movable[call/4])
		}
	})

	scanDuring("the master being scanned fails over", halfway(func() {
		require.NoError(t, cluster.Failover(t.Context(), slices.Index(cluster.Masters(), byID()[1])))
	}))

	scanDuring("the master being scanned restarts", halfway(func() {
		master := byID()[1]
		require.NoError(t, master.Client().Save(t.Context()).Err())
		require.NoError(t, master.Restart(t.Context()))
	}))
}
