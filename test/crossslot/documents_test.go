package crossslot

import (
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/test/harness"
)

func TestJSONMGETMatchesOneRedis(t *testing.T) {
	t.Parallel()
	module := filepath.Join(t.TempDir(), "documents.so")
	output, err := exec.Command("cc", "-shared", "-fPIC", "-o", module, "testdata/documents.c").CombinedOutput()
	require.NoError(t, err, "%s", output)
	options := localcluster.Options{Args: []string{"--loadmodule", module}}
	cluster, oracle := harness.NewCluster(t, options), harness.NewOracle(t, options)
	proxy := cluster.Proxy(t, func(c *config.Config) { c.Limits.GatherSize = 10 << 10 })
	client := proxy.Dial(t)
	harness.Compare(t, client, harness.Dial(t, oracle.Addr()),
		"HSET a $ 1", "HSET {a}2 $ 2", "HSET b $ 3", "HSET c other 4", "SET text 5", "HSET {b}large $ "+strings.Repeat("x", 20<<10))
	compare := func() {
		harness.EachProtocol(t, func(t *testing.T, protocol int) {
			harness.Compare(t, proxy.Dial(t).Hello(protocol), harness.Dial(t, oracle.Addr()).Hello(protocol),
				"JSON.MGET b none a c text {a}2 b $", "JSON.MGET a {a}2 {a}none $", "JSON.MGET {a}2 a $", "JSON.MGET a $",
				"JSON.MGET b {b}large $", "JSON.MGET a", "JSON.MGET")
		})
	}
	compare()
	require.Contains(t, client.ExpectError("JSON.MGET a {b}large $", "CROSSSLOT").Text, "limits.gather_size")
	strict := cluster.Proxy(t, func(c *config.Config) { c.CrossSlot = config.CrossSlotStrict }).Dial(t)
	strict.ExpectError("JSON.MGET a b $", "CROSSSLOT")
	strict.Expect("JSON.MGET a {a}2 $", harness.Array("1", "2"))

	openMigrations(t, cluster, []string{"a", "{a}2"})
	compare()
}
