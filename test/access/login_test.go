package access

import (
	"fmt"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/proxy"
	"github.com/slotway/slotway/test/harness"
)

func TestUsersKeepTheirRightsWhenTheirLinksAreKilled(t *testing.T) {
	w := newWorld(t, oneWorker)
	clients := map[string]*harness.Client{}
	for _, user := range []string{"ann", "bob"} {
		w.addUser(t, user, "~{b}"+user+"* +@all")
		clients[user] = logIn(t, w.proxy.Addr(), user)
		clients[user].Expect("SET {b}"+user+" "+user, ok)
	}
	node := harness.Dial(t, w.cluster.Master(0).Addr())
	for range 3 {
		require.Positive(t, node.Do("CLIENT KILL USER ann").Int())
		require.Positive(t, node.Do("CLIENT KILL USER bob").Int())
		for user, other := range map[string]string{"ann": "bob", "bob": "ann"} {
			clients[user].Expect("GET {b}"+user, harness.Bulk(user))
			clients[user].ExpectError("GET {b}"+other, "NOPERM")
			clients[user].Expect("ACL WHOAMI", harness.Bulk(user))
		}
	}
}

// awaitClosed sends line until the proxy has closed the connection.
func awaitClosed(t *testing.T, client *harness.Client, line string) {
	t.Helper()
	harness.Eventually(t, "the client to be closed", func() bool {
		if client.TrySendRaw(harness.Encode(line)) != nil {
			return true
		}
		_, err := client.TryRead(harness.Patience)
		return err != nil
	})
}

func TestDeletedUsersClientsAreClosed(t *testing.T) {
	w := newWorld(t)
	t.Run("through the proxy", func(t *testing.T) {
		w.addUser(t, "app", "~* +@all")
		idle, blocked, admin := logIn(t, w.proxy.Addr(), "app"), logIn(t, w.proxy.Addr(), "app"), w.proxy.Dial(t)
		blocked.Send("BLPOP q 0")
		admin.Expect("ACL DELUSER app", ":1\r\n")
		require.Empty(t, idle.ReadUntilClosed())
		blocked.ReadUntilClosed()
		admin.Expect("PING", pong)
	})
	t.Run("on the nodes, and made anew with another password", func(t *testing.T) {
		w.addUser(t, "app", "~* &* +@all")
		reader, pinger, subscriber := logIn(t, w.proxy.Addr(), "app"), logIn(t, w.proxy.Addr(), "app"), logIn(t, w.proxy.Addr(), "app")
		reader.Expect("SET k v", ok)
		pinger.Expect("PING", pong)
		subscriber.Do("SUBSCRIBE news")
		w.cluster.OnAll(t, "ACL DELUSER app")
		w.cluster.OnAll(t, "ACL SETUSER app on >other ~* &* +@all")
		successor := w.proxy.Dial(t)
		successor.Expect("AUTH app other", ok)
		successor.Expect("GET k", harness.Bulk("v"))

		_ = reader.TrySendRaw(harness.Encode("GET k"))
		require.Regexp(t, "^(-WRONGPASS .*\r\n)?$", reader.ReadUntilClosed())
		require.Empty(t, subscriber.ReadUntilClosed())
		awaitClosed(t, pinger, "PING")
		successor.Expect("GET k", harness.Bulk("v"))
	})
}

func TestDisabledUserKeepsItsLinksAndGetsNoMore(t *testing.T) {
	w := newWorld(t, oneWorker)
	w.addUser(t, "app", "~* +@all")
	proxy, oracle := w.connect(t, "app")
	harness.Compare(t, proxy, oracle, "SET {a}k v")
	w.everywhere(t, "ACL SETUSER app off")
	compareLogins(t, proxy, oracle, "GET {a}k", "PING", "CLIENT GETNAME", "AUTH app pw", "GET {a}k")
	compareLogins(t, w.proxy.Dial(t), harness.Dial(t, w.oracle.Addr()), "AUTH app pw", "HELLO 3 AUTH app pw", "ACL WHOAMI")

	w.cluster.OnAll(t, "CLIENT KILL USER app")
	awaitClosed(t, proxy, "GET {a}k")
}

func TestNodeThatLacksAUserClosesNobody(t *testing.T) {
	w := newWorld(t)
	w.addUser(t, "app", "~* +@all")
	app := logIn(t, w.proxy.Addr(), "app")
	harness.Dial(t, w.cluster.Master(2).Addr()).Expect("ACL DELUSER app", ":1\r\n")
	for range 20 {
		app.ExpectError("GET {a}k", "WRONGPASS")
		app.Expect("SET {b}k v", ok)
	}
}

func TestLinksAreBoundedAndReleased(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{Shards: 1})
	cluster.OnAll(t, "ACL SETUSER guest on nopass ~* &* +@all")
	cluster.OnAll(t, "ACL SETUSER keyring on >0 >1 >2 >3 >4 >5 >6 >7 ~* +@all")
	proxy := cluster.Proxy(t, oneWorker)
	var clients []*harness.Client
	connect := func(lines ...string) *harness.Client {
		client := proxy.Dial(t)
		client.Send(lines...)
		clients = append(clients, client)
		return client
	}

	for i := range 100 {
		connect(fmt.Sprint("AUTH guest password-", i), "SET k v")
	}
	for _, client := range clients {
		client.ExpectNext(ok, ok)
	}
	require.LessOrEqual(t, connectionsOf(t, cluster, "guest"), 5)

	// Real passwords keep links of their own, so that each can be revoked.
	for i := range 8 {
		connect(fmt.Sprint("AUTH keyring ", i), "SET k v").ExpectNext(ok, ok)
	}
	require.Equal(t, 8, connectionsOf(t, cluster, "keyring"))

	connect("AUTH guest x", "SUBSCRIBE news").ReadN(2)
	connect("HELLO 3 AUTH guest y", "CLIENT TRACKING ON", "GET k", "WATCH k").ReadN(4)
	connect("AUTH guest z", "BLPOP q 0.01", "BLPOP {a}q {b}q 0.01").ReadN(3)
	for _, client := range clients {
		client.Close()
	}
	harness.Eventually(t, "the links to be closed", func() bool {
		return connectionsOf(t, cluster, "guest")+connectionsOf(t, cluster, "keyring") == 0
	})
}

func TestProxysOwnLoginIsNeverLent(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{Shards: 1, Password: "root"})
	cluster.OnAll(t, "ACL SETUSER app on >pw ~* +@all -reset")
	proxy := cluster.Proxy(t, oneWorker)
	for _, login := range []string{"AUTH root", "AUTH app pw"} {
		proxy.Dial(t).Expect(login, ok)
		stranger := proxy.Dial(t)
		for _, line := range []string{
			"PING", "GET k", "INFO", "CLIENT LIST", "COMMAND", "TIME", "DBSIZE", "SCAN 0", "SUBSCRIBE a", "MONITOR", "MULTI", "PROXY NODES",
		} {
			stranger.ExpectError(line, "NOAUTH")
		}
	}
}

// compareLogins pipelines to the proxy only: in a pipeline, Redis 7.2 and Valkey leave out AUTH's error.
func compareLogins(t *testing.T, proxy, oracle *harness.Client, lines ...string) {
	t.Helper()
	for i, got := range proxy.Pipeline(lines...) {
		require.Equal(t, withoutID(oracle.Do(lines[i])), withoutID(got), "%s of %q", lines[i], lines)
	}
}

// withoutID blanks what differs between any two servers' replies to HELLO.
func withoutID(reply harness.Reply) string {
	if id := reply.Field("id"); id.Raw != "" {
		return strings.Replace(reply.Raw, "id\r\n"+id.Raw, "", 1)
	}
	return reply.Raw
}

func TestProxyModeIsAServerWithOnePassword(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{Shards: 1, Password: "root"})
	cluster.OnAll(t, "ACL SETUSER shared on >backend ~* &* +@all -flushall")
	for _, password := range []string{"pw", ""} {
		t.Run("password="+password, func(t *testing.T) {
			oracle := harness.NewOracle(t, localcluster.Options{Password: password})
			proxy := cluster.Proxy(t, func(cfg *config.Config) {
				cfg.Auth = config.Auth{Mode: config.AuthProxy, Password: password}
				cfg.Backend.Username, cfg.Backend.Password = "shared", "backend"
			})
			for _, lines := range [][]string{
				{"GET none", "PING", "AUTH wrong", "AUTH p", "AUTH pw2", "AUTH ''", "AUTH a b c", "AUTH other pw", "GET none"},
				{"AUTH root", "AUTH backend", "AUTH shared backend", "AUTH default root", "HELLO 3 AUTH shared backend", "GET none"},
				{"AUTH pw", "SET k v", "AUTH wrong", "GET k", "RESET", "GET k", "AUTH default pw", "GET k", "MULTI", "PING", "EXEC"},
				{"HELLO 3", "HELLO 3 AUTH default wrong", "GET none", "HELLO 3 AUTH default pw SETNAME me", "GET none", "RESET", "GET none"},
				// What lettuce opens with, given a password and given none.
				{"HELLO 3 AUTH default pw", "PING", "CLIENT GETNAME", "GET none"},
				{"HELLO 3", "PING"},
			} {
				compareLogins(t, proxy.Dial(t), harness.Dial(t, oracle.Addr()), lines...)
			}

			client := redis.NewClient(&redis.Options{Addr: proxy.Addr(), Password: password})
			defer client.Close()
			require.Equal(t, "shared", client.Do(t.Context(), "ACL", "WHOAMI").Val())
			require.ErrorContains(t, client.FlushAll(t.Context()).Err(), "NOPERM")
		})
	}
}

func TestProxyModeBeforeTheClusterIsReached(t *testing.T) {
	t.Parallel()
	cluster := harness.NewRelayedCluster(t, localcluster.Options{Shards: 1, Password: "root"})
	relay := cluster.Relay(cluster.Master(0))
	relay.Silence()
	start := func(password string) *harness.Client {
		return harness.StartProxy(t, cluster.Seeds(), func(cfg *config.Config) {
			cfg.Auth, cfg.Backend.Password = config.Auth{Mode: config.AuthProxy, Password: password}, "root"
		}).Dial(t)
	}
	open, locked := start(""), start("pw")
	open.Expect("PING", pong)
	locked.ExpectError("PING", "NOAUTH")
	locked.ExpectError("AUTH wrong", "WRONGPASS")
	open.Send("HELLO 3", "SET k v")
	locked.Send("HELLO 3 AUTH default pw", "SET k v")
	relay.Resume()
	for _, client := range []*harness.Client{open, locked} {
		require.Equal(t, 3, client.Read().Field("proto").Int())
		client.ExpectNext(ok)
	}
}

func TestProxyModeIsNotOpenToTheNetworkByOversight(t *testing.T) {
	cfg := config.Default()
	cfg.Seeds, cfg.Listen, cfg.Admin, cfg.Auth.Mode = harness.Shared(t).Seeds(), []string{"0.0.0.0:0"}, "off", config.AuthProxy
	_, err := proxy.New(cfg, nil)
	require.ErrorContains(t, err, "auth.allow_open")
	cfg.Auth.AllowOpen = true
	require.NoError(t, cfg.Validate())
}
