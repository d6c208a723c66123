package transactions

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/test/harness"
)

func TestALostWatchIsNotLeftToTheNextTransaction(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{Shards: 1})
	client, node := cluster.Proxy(t).Dial(t), harness.Dial(t, cluster.Master(0).Addr())
	client.Expect("WATCH old", ok)
	require.Positive(t, node.Do("CLIENT KILL TYPE normal").Int())
	client.Expect("WATCH old", ok)
	require.Equal(t, aborted, exec(client, "SET old 1").Raw)

	node.Expect("SET old 2", ok)
	client.Expect("WATCH new", ok)
	require.Equal(t, "*1\r\n"+ok, exec(client, "SET new 1").Raw)
}
