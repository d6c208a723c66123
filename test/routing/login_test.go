package routing

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/test/harness"
)

func TestClientsLogInAsTheClustersUsers(t *testing.T) {
	t.Parallel()
	options := localcluster.Options{Password: "secret"}
	cluster, oracle := harness.NewCluster(t, options), harness.NewOracle(t, options)
	proxy := cluster.Proxy(t)
	oracleAdmin := harness.Dial(t, oracle.Addr())
	oracleAdmin.Expect("AUTH secret", ok)
	everywhere := func(line string) {
		cluster.OnAll(t, line)
		oracleAdmin.Expect(line, ok)
	}
	// From 7.2 a server leaves out the error of an AUTH in a pipeline.
	dropsErrors := harness.InfoFields(oracleAdmin.Do("INFO server").Text)["redis_version"] >= "7.2"
	compare := func(t *testing.T, lines ...string) {
		t.Helper()
		client, reference := proxy.Dial(t), harness.Dial(t, oracle.Addr())
		if !dropsErrors {
			harness.Compare(t, client, reference, lines...)
			return
		}
		for _, line := range lines {
			harness.Compare(t, client, reference, line)
		}
	}
	everywhere("ACL SETUSER app on >one ~app:* ~{app}* +@all")
	everywhere("ACL SETUSER plain on >two ~* +@read +@write +@connection +eval")

	t.Run("the proxy's own password is not lent", func(t *testing.T) {
		compare(t, "GET k", "PING", "NOSUCH", "GET", "HELLO 3", "AUTH wrong", "AUTH a b c", "HELLO 2 AUTH app wrong", "GET k",
			"AUTH secret", "SET k v", "AUTH wrong", "GET k", "RESET", "GET k")
	})
	t.Run("each user has its own rights", func(t *testing.T) {
		compare(t, "AUTH app one", "SET app:k v", "GET k", "SET {app}1 v", "SET {app}2 v", "MGET app:k k", "AUTH secret", "GET k")
	})
	t.Run("a user without MULTI pipelines and runs scripts", func(t *testing.T) {
		compare(t, "AUTH plain two", "SET {p}1 a", "SET {p}2 b", "APPEND {p}1 c", "GET {p}1",
			`EVAL "return redis.call('append', KEYS[1], 'd')" 1 {p}1`, `EVAL "return redis.error_reply('TRYAGAIN later')" 1 {p}1`)
	})
	t.Run("strangers get tight limits", func(t *testing.T) {
		client := proxy.Dial(t)
		client.SendRaw("*11\r\n")
		require.Equal(t, "-ERR Protocol error: unauthenticated multibulk length\r\n", client.ReadUntilClosed())
		compare(t, "AUTH secret", "MSET"+strings.Repeat(" k v", 10), "AUTH "+strings.Repeat("x", 20000))
	})
	t.Run("a revoked password does not ride on an open link", func(t *testing.T) {
		compare(t, "AUTH app one", "GET app:k")
		everywhere("ACL SETUSER app <one >three")
		compare(t, "AUTH app one", "GET app:k", "AUTH app three", "GET app:k")
	})
	t.Run("nor does the lack of one", func(t *testing.T) {
		everywhere("ACL SETUSER default nopass")
		for range 2 {
			compare(t, "GET k", "AUTH secret")
		}
		everywhere("ACL SETUSER default >secret")
		compare(t, "GET k", "AUTH secret", "GET k")
	})
	require.NotContains(t, proxy.Log(), "secret")
}

func TestSimultaneousLoginsGetTheirOwnAnswers(t *testing.T) {
	t.Parallel()
	proxy := harness.NewCluster(t, localcluster.Options{Password: "secret"}).Proxy(t)
	clients := make([]*harness.Client, 100)
	for i := range clients {
		clients[i] = proxy.Dial(t)
	}
	for i, client := range clients {
		client.Send("AUTH " + []string{"secret", "wrong", "wrong"}[i%3])
	}
	for i, client := range clients {
		require.Equal(t, i%3 != 0, client.Read().IsError(), "client %d", i)
	}
}
