package pubsub

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/test/harness"
)

// The proxy is a process of its own so that each side has its own limit on open
// files, and listens on a Unix socket so that the crowd takes no ports.
func TestTenThousandSubscribersNeedFewNodeConnections(t *testing.T) {
	t.Parallel()
	const crowd, workers, batch = 10000, 2, 100
	cluster := harness.NewCluster(t, localcluster.Options{})
	dir, err := os.MkdirTemp("", "crowd") // t.TempDir is too long for a socket
	require.NoError(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	socket := filepath.Join(dir, "redis.sock")
	harness.Start(t, harness.Command(t, "serve", "--seeds", cluster.Seeds()[0], "--listen", "unix:"+socket,
		"--admin", "off", "--workers", fmt.Sprint(workers), "--timeout", "30s"))
	var conn net.Conn
	harness.Eventually(t, "the proxy to listen", func() bool {
		conn, err = net.Dial("unix", socket)
		return err == nil
	})
	publisher := harness.NewClient(t, conn)

	subscribers := make([]*harness.Client, crowd)
	for joining := range slices.Chunk(subscribers, batch) {
		for i := range joining {
			joining[i] = harness.Dial(t, socket)
			joining[i].Send(fmt.Sprint("SUBSCRIBE all group", i), fmt.Sprint("PSUBSCRIBE team", i, ".*"))
		}
		for _, subscriber := range joining {
			require.Equal(t, 3, subscriber.ReadN(3)[2].Elems[2].Int())
		}
	}
	publisher.Expect("PUBLISH all hello", fmt.Sprintf(":%d\r\n", crowd))
	publisher.Expect("PUBLISH team7.news hello", fmt.Sprintf(":%d\r\n", crowd/batch))
	for _, subscriber := range subscribers {
		require.Equal(t, []string{"message", "all", "hello"}, subscriber.Read().Texts())
	}

	connections := 0
	for _, node := range cluster.Nodes() {
		connections += strings.Count(node.Client().ClientList(t.Context()).Val(), "\n")
	}
	t.Logf("%d subscribers, %d connections to the nodes, the test's own included", crowd, connections)
	require.Less(t, connections, 8*workers*len(cluster.Nodes()))
}
