package routing

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/test/harness"
)

// A change from before WATCH does not abort EXEC, so a read that missed it would
// have the transaction overwrite it.
func TestReadsAfterWatchSeeEarlierChanges(t *testing.T) {
	cluster := harness.Shared(t)
	replica := cluster.Replicas(0)[0]
	proxy := cluster.Proxy(t, readFrom(config.ReadPreferReplica))
	writer, client := proxy.Dial(t), proxy.Dial(t)
	writer.Expect("MSET {b}guarded old {b}k old", ok)
	awaitReadOn(t, client, replica, "old")

	// A paused replica answers reads, but applies nothing from its master.
	require.NoError(t, replica.Client().Do(t.Context(), "CLIENT", "PAUSE", "60000", "WRITE").Err())
	defer replica.Client().ClientUnpause(t.Context())
	writer.Expect("MSET {b}guarded new {b}k new", ok)
	client.Expect("WATCH {b}k", ok)
	client.Expect("GET {b}k", harness.Bulk("new"))
	client.Expect("GET {b}guarded", harness.Bulk("new"))
}
