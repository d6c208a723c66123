package keyspace

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/test/harness"
)

// Package command checks that a rule covers each of the server's commands; this
// checks that the rules which promise a handler have one, in the proxy or the router.
func TestEveryCommandOfTheServerIsRoutedHandledOrRefused(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{Shards: 1})
	proxy := cluster.Proxy(t)
	table, err := command.Load(t.Context(), cluster.Master(0).Client())
	require.NoError(t, err)
	require.Greater(t, len(table.All()), 200)
	for _, spec := range table.All() {
		switch spec.Shape {
		case command.Handled:
			words := strings.Split(spec.Name, "|")
			for !spec.Accepts(len(words)) {
				words = append(words, "1")
			}
			assert.NotContains(t, proxy.Dial(t).Do(strings.Join(words, " ")).Text, "it needs a connection of its own", "%s has no handler", spec.Name)
		case command.Refused:
			assert.NotEmpty(t, spec.Reason, "%s is refused without a reason", spec.Name)
		}
	}
}
