package transactions

import (
	"fmt"
	"strconv"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/test/harness"
)

func TestWatchMatchesOneRedis(t *testing.T) {
	harness.SameAsOneRedis(t, script(
		"WATCH {b}k; MULTI; INCR {b}k; EXEC",
		"WATCH {b}k; INCR {b}k; MULTI; INCR {b}k; EXEC; GET {b}k",
		"WATCH {b}k {b}j; WATCH {b}i; MULTI; INCR {b}n; GET {b}n; EXEC",
		"WATCH {b}k {b}j; WATCH {b}i; SET {b}j 1; MULTI; INCR {b}n; EXEC",
		"WATCH {b}k; MULTI; PING; EXEC; WATCH {b}k; MULTI; EXEC",
		"WATCH {b}k; EXPIRE {b}k 100; MULTI; PING; EXEC",
		"WATCH {b}k; INCR {b}k; MULTI; EXEC",
		"WATCH {b}k; INCR {b}k; MULTI; EVAL 'return 1' 0; EXEC",
		"WATCH {b}k; INCR {b}k; MULTI; UNWATCH; EXEC",
		"WATCH {b}k; INCR {b}k; MULTI; NOSUCH; EXEC",
		"WATCH {b}k; INCR {b}k; EXEC; DISCARD; NOSUCH; MULTI; EXEC",
	)...)
}

func TestEndedWatchLeavesNothingOnItsConnection(t *testing.T) {
	for _, end := range []string{"UNWATCH", "MULTI; DISCARD", "MULTI; GET {b}k; EXEC", "MULTI; EXEC", "MULTI; GET; EXEC", "RESET"} {
		harness.SameAsOneRedis(t, script(
			"WATCH {b}k", end, "INCR {b}k; MULTI; INCR {b}k; EXEC",
			"WATCH {b}other; INCR {b}k; MULTI; INCR {b}k; EXEC",
		)...)
	}
}

func TestLeavingClientFreesItsLease(t *testing.T) {
	proxy := harness.Shared(t).Proxy(t, func(c *config.Config) { c.Workers, c.Limits.Leases = 1, 1 })
	for range 3 {
		leaver := proxy.Dial(t)
		leaver.Expect("WATCH {b}k", ok)
		leaver.Close()
		client := proxy.Dial(t)
		client.Expect("WATCH {b}other", ok)
		client.Expect("SET {b}k 1", ok)
		require.Equal(t, "*1\r\n"+ok, exec(client, "SET {b}other 1").Raw)
	}
}

// raise adds one to each key in a WATCH loop, until that commits.
func raise(t *testing.T, client *harness.Client, keys ...string) {
	harness.Eventually(t, "a watched transaction to commit", func() bool {
		if reply := client.DoArgs(append([]string{"WATCH"}, keys...)...); reply.IsError() {
			t.Errorf("WATCH: %v", reply)
		}
		var sets []string
		for _, key := range keys {
			sets = append(sets, fmt.Sprintf("SET %s %d", key, max(client.Do("GET "+key).Int(), 0)+1))
		}
		reply := exec(client, sets...)
		if reply.IsError() {
			t.Errorf("EXEC: %v", reply)
		}
		return !reply.Null
	})
}

// together runs work for several clients at once.
func together(t *testing.T, proxy *harness.Proxy, clients int, work func(i int, client *harness.Client)) {
	var group sync.WaitGroup
	for i := range clients {
		client := proxy.Dial(t)
		group.Go(func() { work(i, client) })
	}
	group.Wait()
}

func statistic(t *testing.T, node *harness.Client, name string) int {
	count, err := strconv.Atoi(harness.InfoFields(node.Do("INFO stats").Text)[name])
	require.NoError(t, err)
	return count
}

func TestShortTransactionsReuseConnections(t *testing.T) {
	const clients, rounds = 20, 50
	cluster := harness.Shared(t)
	node := harness.Dial(t, cluster.Master(0).Addr())
	proxy := cluster.Proxy(t)
	before := statistic(t, node, "total_connections_received")
	together(t, proxy, clients, func(i int, client *harness.Client) {
		key := fmt.Sprint("{b}", i)
		for range rounds {
			exec(client, "INCR "+key)
			client.Pipeline("WATCH "+key, "UNWATCH")
			raise(t, client, key)
		}
	})
	require.LessOrEqual(t, statistic(t, node, "total_connections_received")-before, 3*clients)
	proxy.Dial(t).Expect("GET {b}0", harness.Bulk(strconv.Itoa(2*rounds)))
}
