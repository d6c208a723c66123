// Package access tests who may do what through the proxy: ACLs, logins, TLS and secrets.
package access

import (
	"context"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/test/harness"
)

const (
	ok   = "+OK\r\n"
	pong = "+PONG\r\n"
)

func TestMain(m *testing.M) { harness.Main(m) }

func emulate(cfg *config.Config) { cfg.CrossSlot = config.CrossSlotEmulate }

func oneWorker(cfg *config.Config) { cfg.Workers = 1 }

// world is a proxy before the shared cluster, and one Redis with the same users.
type world struct {
	cluster *harness.Cluster
	proxy   *harness.Proxy
	oracle  *localcluster.Standalone
}

func newWorld(t *testing.T, tweaks ...harness.Tweak) world {
	cluster := harness.Shared(t)
	return world{cluster: cluster, proxy: cluster.Proxy(t, tweaks...), oracle: harness.Oracle(t)}
}

// everywhere runs a command on every node and on the oracle, behind the proxy's back.
func (w world) everywhere(t *testing.T, line string) {
	t.Helper()
	w.cluster.OnAll(t, line)
	require.False(t, harness.Dial(t, w.oracle.Addr()).Do(line).IsError(), line)
}

// addUser makes a user, whose password is pw, for the length of the test.
func (w world) addUser(t *testing.T, name, rules string) {
	t.Helper()
	w.everywhere(t, "ACL SETUSER "+name+" reset resetchannels on >pw "+rules)
	t.Cleanup(func() {
		require.NoError(t, w.cluster.DoAll(context.Background(), "ACL", "DELUSER", name))
		require.NoError(t, w.oracle.Client().ACLDelUser(context.Background(), name).Err())
	})
}

// connect logs in to the proxy and to the oracle.
func (w world) connect(t *testing.T, user string) (proxy, oracle *harness.Client) {
	t.Helper()
	return logIn(t, w.proxy.Addr(), user), logIn(t, w.oracle.Addr(), user)
}

func (w world) compare(t *testing.T, user string, lines ...string) {
	t.Helper()
	proxy, oracle := w.connect(t, user)
	harness.Compare(t, proxy, oracle, lines...)
}

func logIn(t *testing.T, addr, user string) *harness.Client {
	t.Helper()
	client := harness.Dial(t, addr)
	if user != "default" {
		client.Expect("AUTH "+user+" pw", ok)
	}
	return client
}

// connectionsOf counts a user's connections to the nodes.
func connectionsOf(t *testing.T, cluster *harness.Cluster, user string) (count int) {
	t.Helper()
	for _, node := range cluster.Nodes() {
		list, err := node.Client().ClientList(t.Context()).Result()
		require.NoError(t, err)
		for line := range strings.Lines(list) {
			// The connection that logins are tried on keeps the last one's user.
			if strings.Contains(line, " user="+user+" ") && !strings.Contains(line, " cmd=auth ") {
				count++
			}
		}
	}
	return count
}
