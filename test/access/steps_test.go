package access

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/test/harness"
)

// Whichever right is missing, a command of several steps is whole or has done nothing.
func TestRightsForAllStepsAreSettledFirst(t *testing.T) {
	w := newWorld(t, emulate)
	admin, oracle := w.connect(t, "default")
	stored := func() (count int) {
		for _, master := range w.cluster.Masters() {
			count += int(master.Client().DBSize(t.Context()).Val())
		}
		return count
	}
	rules := []string{"+blmove +lmove +lrem +llen", "+smove +srem +sismember"}
	for _, name := range harness.Split("del unlink lpush rpush lpop lrem lmove lindex sadd srem restore dump rename pexpire persist set get exists type multi exec watch") {
		rules = append(rules, "+@all -"+name)
	}
	for i, rule := range rules {
		user := fmt.Sprint("steps", i)
		w.addUser(t, user, "~* "+rule)
		limited := logIn(t, w.proxy.Addr(), user)
		for _, line := range []string{"BLMOVE a b LEFT LEFT 1", "RPOPLPUSH a b", "RENAME a b", "RENAMENX a b", "SMOVE c b m", "MSETNX b 1 {c}2 2"} {
			harness.Compare(t, admin, oracle, "FLUSHALL", "RPUSH a x y", "SADD c m")
			if reply := limited.Do(line); !reply.IsError() {
				require.Equal(t, oracle.Do(line).Raw, reply.Raw, "%s with %s", line, rule)
			}
			harness.Compare(t, admin, oracle, "LRANGE a 0 -1", "LRANGE b 0 -1", "SMEMBERS c", "SMEMBERS b", "MGET b {c}2")
			harness.Eventually(t, "no hidden key after "+line+" with "+rule, func() bool { return stored() == oracle.Do("DBSIZE").Int() })
			require.False(t, t.Failed(), "%s with %s", line, rule)
		}
	}
}

func TestAHoldingKeyThatStaysIsLoggedAndCounted(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{})
	cluster.OnAll(t, "ACL SETUSER mover on >pw ~* +@all")
	proxy := cluster.Proxy(t, emulate, func(c *config.Config) { c.Timeout = harness.Patience })
	client, source, destination := logIn(t, proxy.Addr(), "mover"), harness.Dial(t, cluster.Master(2).Addr()), harness.Dial(t, cluster.Master(0).Addr())
	client.Do("RPUSH a x")
	destination.Do("CLIENT PAUSE 60000 WRITE")
	client.Send("LMOVE a b LEFT LEFT")
	harness.Eventually(t, "the element to be taken", func() bool { return source.Do("EXISTS a").Int() == 0 })
	source.Do("ACL SETUSER mover resetkeys")
	destination.Do("CLIENT UNPAUSE")
	client.ExpectNext(harness.Bulk("x"))
	require.Contains(t, proxy.Log(), "may have left a holding key")
	require.Contains(t, proxy.Log(), source.Do("RANDOMKEY").Text)
	_, metrics := proxy.Get(t, "/metrics")
	require.Contains(t, metrics, "\nslotway_holding_keys_left_total 1\n")
}
