package keyspace

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/test/harness"
)

func TestFlushDBSparesTheDatabaseThatTheClientMeantToLeave(t *testing.T) {
	const ok = "+OK\r\n"
	proxy := harness.Shared(t).Proxy(t)
	for _, flush := range [][]string{{"FLUSHDB"}, {"FLUSHDB ASYNC"}, {"MULTI", "FLUSHDB", "EXEC"}} {
		client := proxy.Dial(t)
		client.Expect("SET job 1", ok)
		client.ExpectError("SELECT 1", "ERR")
		require.Regexp(t, "(?m)^-", client.Pipeline(flush...)[len(flush)-1].Raw)
		client.Expect("GET job", harness.Bulk("1"))
		client.Expect("SELECT 0", ok)
		client.Expect("FLUSHDB", ok)
		client.Expect("EXISTS job", ":0\r\n")
	}
	require.Equal(t, 1, strings.Count(proxy.Log(), "selected a database"))
}
