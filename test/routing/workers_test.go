package routing

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/test/harness"
)

func TestWorkersTakeClientsInTurnAndOpenOnlyTheLinksTheyUse(t *testing.T) {
	const workers = 3
	cluster := harness.Shared(t)
	proxy := cluster.Proxy(t, func(c *config.Config) { c.Workers = workers })
	links := func(shard, count int) string {
		return fmt.Sprintf("slotway_links{node=%q} %d\n", cluster.Master(shard).Addr(), count)
	}
	for clients := 1; clients <= 3*workers; clients++ {
		proxy.Dial(t).Expect("EXISTS {a}unset", ":0\r\n")
		_, metrics := proxy.Get(t, "/metrics")
		require.Contains(t, metrics, links(2, min(clients, workers)))
		require.Contains(t, metrics, links(1, 0))
	}
}
