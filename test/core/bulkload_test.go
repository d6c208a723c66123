package core

import (
	"net"
	"os/exec"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/test/harness"
)

const bulkLoadSize = 200_000

func bulkLoad() string {
	var raw strings.Builder
	for i := range bulkLoadSize {
		raw.WriteString(harness.Array("SET", "key"+strconv.Itoa(i), "value"))
	}
	return raw.String()
}

func requireBulkLoadStored(t *testing.T, cluster *harness.Cluster) {
	t.Helper()
	var stored int64
	for _, master := range cluster.Masters() {
		stored += master.Client().DBSize(t.Context()).Val()
	}
	require.EqualValues(t, bulkLoadSize, stored)
}

func TestClientMayWriteEverythingBeforeReading(t *testing.T) {
	load := bulkLoad()
	harness.EachTransport(t, func(t *testing.T, transport harness.Tweak) {
		cluster := harness.Shared(t)
		client := cluster.Proxy(t, transport).Dial(t)
		client.SendRaw(load + "QUIT\r\n")
		replies := client.ReadUntilClosed()
		require.Equal(t, bulkLoadSize+1, strings.Count(replies, "+OK\r\n"))
		require.Equal(t, (bulkLoadSize+1)*len("+OK\r\n"), len(replies))
		requireBulkLoadStored(t, cluster)
	})
}

func TestMassInsertionWithTheStockClient(t *testing.T) {
	cli, err := exec.LookPath("redis-cli")
	if err != nil {
		cli, err = exec.LookPath("valkey-cli")
	}
	require.NoError(t, err, "redis-cli or valkey-cli comes with the server")
	cluster := harness.Shared(t)
	host, port, err := net.SplitHostPort(cluster.Proxy(t).Addr())
	require.NoError(t, err)
	cmd := exec.CommandContext(t.Context(), cli, "-h", host, "-p", port, "--pipe")
	cmd.Stdin = strings.NewReader(bulkLoad())
	output, err := cmd.CombinedOutput()
	require.NoError(t, err, "%s", output)
	require.Contains(t, string(output), "errors: 0, replies: "+strconv.Itoa(bulkLoadSize))
	requireBulkLoadStored(t, cluster)
}
