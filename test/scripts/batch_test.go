package scripts

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/test/harness"
)

// A node that is giving a slot away fails a script's call on a missing key,
// where it would have redirected the script itself.
func TestScriptBehindADeleteFollowsAMigration(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{})
	proxy := cluster.Proxy(t)
	admin := proxy.Dial(t)
	users := map[string]string{"anything": "~* +@all", "onlyTheseKeys": "~*:key +@all", "noPersist": "~* +@all -persist"}
	for name, rights := range users {
		admin.Expect("ACL SETUSER "+name+" on >secret "+rights, ok)
		admin.Expect("SET {b}"+name+":key old", ok)
	}
	_, err := cluster.BeginMove(t.Context(), cluster.Slot(t, "{b}"), cluster.Master(1))
	require.NoError(t, err)

	for name := range users {
		client, key := proxy.Dial(t), "{b}"+name+":key"
		client.Expect("AUTH "+name+" secret", ok)
		client.Send(`EVAL "return 0" 1 `+key, "DEL "+key, `EVAL "return redis.call('incr', KEYS[1])" 1 `+key)
		client.ExpectNext(":0\r\n", ":1\r\n", ":1\r\n")
	}
}

func TestDeniedGuardIsNotSentAgain(t *testing.T) {
	cluster := harness.Shared(t)
	client := cluster.Proxy(t).Dial(t)
	client.Expect("ACL SETUSER unguarded on >secret ~a +@all", ok)
	defer cluster.OnAll(t, "ACL DELUSER unguarded")
	client.Expect("AUTH unguarded secret", ok)
	load(t, client, push)
	cluster.OnAll(t, "CONFIG RESETSTAT")
	for range 3 {
		expectPushesInOrder(t, client, "a", 10, pushBySHA)
	}
	require.Equal(t, 1, harness.Errors(t, "NOPERM", cluster.Masters()...))
}
