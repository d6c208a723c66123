//go:build servers

package versions

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/test/harness"
)

// The names are those of scripts/fetch-server.sh.
const (
	redis70  = "redis-7.0"
	redis80  = "redis-8.0"
	valkey81 = "valkey-8.1"
	valkey9  = "valkey-9"
)

func program(t *testing.T, name string) string {
	t.Helper()
	product, _, _ := strings.Cut(name, "-")
	path, err := filepath.Abs(filepath.Join("..", "..", ".tools", "servers", name, product+"-server"))
	require.NoError(t, err)
	require.FileExists(t, path, "make test-servers unpacks it")
	return path
}

func preferReplica(c *config.Config) { c.ReadFrom = config.ReadPreferReplica }

// eachServer runs test as a parallel subtest for each server.
func eachServer(t *testing.T, names []string, test func(t *testing.T, options localcluster.Options)) {
	t.Helper()
	for _, name := range names {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, localcluster.Options{Program: program(t, name)})
		})
	}
}

// twins are a proxy before a cluster, and one server of the same version and settings.
type twins struct {
	cluster *harness.Cluster
	proxy   *harness.Proxy
	oracle  *localcluster.Standalone
}

func newTwins(t *testing.T, options localcluster.Options, tweaks ...harness.Tweak) twins {
	t.Helper()
	cluster := harness.NewCluster(t, options)
	return twins{cluster, cluster.Proxy(t, tweaks...), harness.NewOracle(t, options)}
}

// everywhere runs commands on every node and on the oracle, behind the proxy's back.
func (w twins) everywhere(t *testing.T, lines ...string) {
	t.Helper()
	for _, line := range lines {
		w.cluster.OnAll(t, line)
		require.False(t, harness.Dial(t, w.oracle.Addr()).Do(line).IsError(), line)
	}
}

func (w twins) connect(t *testing.T) (proxy, oracle *harness.Client) {
	t.Helper()
	return w.proxy.Dial(t), harness.Dial(t, w.oracle.Addr())
}

// compare uses new connections.
func (w twins) compare(t *testing.T, lines ...string) {
	t.Helper()
	proxy, oracle := w.connect(t)
	harness.Compare(t, proxy, oracle, lines...)
}
