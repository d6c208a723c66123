package proxy_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/test/harness"
)

func TestPanicCostsOnlyItsClient(t *testing.T) {
	cluster := harness.NewCluster(t, localcluster.Options{Shards: 1})
	ownerless := []string{"timer", "deferred", "posted"}
	for _, place := range append(ownerless, "request", "reply", "merged-reply", "batched-reply", "expiry", "job", "job-end", "other-worker") {
		t.Run(place, func(t *testing.T) {
			proxy := cluster.Proxy(t)
			victim, bystanders := proxy.Dial(t), []*harness.Client{proxy.Dial(t), proxy.Dial(t)} // one on each worker
			victim.Pipeline("CLIENT SETNAME "+place, "DEL {b}count")
			const writes = 500
			for _, bystander := range bystanders {
				bystander.Send(slices.Repeat([]string{"INCR {b}count"}, writes)...)
			}
			victim.Send("TIME")
			harness.Eventually(t, "the panic to be logged", func() bool { return strings.Contains(proxy.Log(), "planted") })
			if !slices.Contains(ownerless, place) {
				victim.ReadUntilClosed()
			}
			for _, bystander := range bystanders {
				for _, reply := range bystander.ReadN(writes) {
					require.Positive(t, reply.Int(), "got %s", reply)
				}
			}
			require.Equal(t, 2*writes, proxy.Dial(t).Do("GET {b}count").Int())
			require.NotContains(t, proxy.Log(), "connection to the node was lost")
		})
	}
}
