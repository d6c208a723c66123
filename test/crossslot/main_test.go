// Package crossslot tests the commands that combine or move data between slots.
package crossslot

import (
	"fmt"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

func emulate(c *config.Config) { c.CrossSlot = config.CrossSlotEmulate }

// storedKeys asks the nodes themselves, so that nothing can be hidden.
func storedKeys(t *testing.T, nodes ...*localcluster.Node) (keys []string) {
	t.Helper()
	for _, node := range nodes {
		found, err := node.Client().Keys(t.Context(), "*").Result()
		require.NoError(t, err)
		keys = append(keys, found...)
	}
	slices.Sort(keys)
	return keys
}

// describe gives a key's type, expiry in hours, and content.
func describe(c *harness.Client, key string) string {
	kind, hours := c.DoArgs("TYPE", key).Text, (c.DoArgs("TTL", key).Int()+1800)/3600
	read := map[string]string{
		"none": "GET %q", "string": "GET %q", "list": "LRANGE %q 0 -1", "set": "SORT %q ALPHA",
		"zset": "ZRANGE %q 0 -1 WITHSCORES", "hash": "HGETALL %q", "stream": "XRANGE %q - +",
	}
	return fmt.Sprintf("%s %dh %q", kind, hours, c.Do(fmt.Sprintf(read[kind], key)).Raw)
}

// openMigrations leaves the keys' slots migrating, with every other key already moved.
func openMigrations(t *testing.T, cluster *harness.Cluster, keys []string) {
	t.Helper()
	migrations := map[int]*localcluster.Migration{}
	for i, key := range keys {
		slot := cluster.Slot(t, key)
		if migrations[slot] == nil {
			masters := cluster.Masters()
			next := masters[(slices.Index(masters, cluster.Owner(slot))+1)%len(masters)]
			var err error
			migrations[slot], err = cluster.BeginMove(t.Context(), slot, next)
			require.NoError(t, err)
		}
		if i%2 == 1 {
			require.NoError(t, migrations[slot].MoveKeys(t.Context(), key))
		}
	}
}
