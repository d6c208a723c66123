package keyspace

import (
	"net"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/test/harness"
)

const ok = "+OK\r\n"

func rareRefresh(c *config.Config) { c.Backend.RefreshInterval = time.Hour }

// fill sets count keys and returns their names.
func fill(t *testing.T, client *harness.Client, count int) []string {
	t.Helper()
	keys, args := make([]string, count), []string{"MSET"}
	for i := range keys {
		keys[i] = "key:" + strconv.Itoa(i)
		args = append(args, keys[i], "value")
	}
	require.Equal(t, ok, client.DoArgs(args...).Raw)
	return keys
}

func TestFanOutsMatchOneRedis(t *testing.T) {
	harness.SameAsOneRedis(t,
		"DBSIZE", "KEYS *", "MSET a 1 b 2 c 3 ab 4", "DBSIZE", harness.Unordered("KEYS *"), harness.Unordered("KEYS a*"), "KEYS nothing",
		"FLUSHDB", "DBSIZE", "SET a 1", "SET b 1", "FLUSHALL ASYNC", "GET a", "GET b", "FLUSHALL BOGUS", "DBSIZE x",
		"CONFIG GET cluster-enabled", "CONFIG GET nosuch", "CONFIG SET maxmemory-samples 7", "CONFIG GET maxmemory-samples",
		"CONFIG SET maxmemory-samples 5", "CONFIG SET maxmemory-samples x", "CONFIG SET nosuch 1", "CONFIG RESETSTAT", "MEMORY PURGE",
		"CLUSTER INFO", "CLUSTER SLOTS", "CLUSTER KEYSLOT a", "CLUSTER HELP", "CLUSTER NOSUCH", "CLUSTER", "ASKING",
	)
}

func TestInspectionMatchesOneRedis(t *testing.T) {
	harness.SameAsOneRedis(t,
		"RANDOMKEY", "SET a 1", "RANDOMKEY", "SLOWLOG RESET", "SLOWLOG GET 0", "SLOWLOG GET -2", "SLOWLOG GET x",
		"ACL LOG RESET", "ACL LOG", "ACL WHOAMI", "ACL USERS", "INFO nosuch", "INFO cluster", "INFO keyspace",
		"MULTI", "CLUSTER INFO", "DBSIZE", "EXEC",
	)
}

func TestConfigReadsAsOneServerAndChangesEveryNode(t *testing.T) {
	cluster := harness.Shared(t)
	proxy := cluster.Proxy(t)
	client := proxy.Dial(t).Hello(3)
	settings := client.Do("CONFIG GET *")
	assert.Equal(t, proxy.Addr(), net.JoinHostPort(settings.Field("bind").Text, settings.Field("port").Text))
	assert.Equal(t, "1", settings.Field("databases").Text)

	client.Expect("CONFIG SET masterauth hunter2", ok)
	defer client.Expect("CONFIG SET masterauth ''", ok)
	assert.Equal(t, "hunter2", client.Do("CONFIG GET masterauth").Field("masterauth").Text)
	for _, node := range cluster.Nodes() {
		assert.Equal(t, "hunter2", node.Client().ConfigGet(t.Context(), "masterauth").Val()["masterauth"])
	}
	client.ExpectError("CONFIG SET hz 10 PORT 1", "ERR CONFIG SET port is not available")
}

func TestLogsAndMemoryCoverEveryMaster(t *testing.T) {
	cluster := harness.Shared(t)
	proxy := cluster.Proxy(t)
	harness.EachProtocol(t, func(t *testing.T, protocol int) {
		client := proxy.Dial(t).Hello(protocol)
		client.Expect("CONFIG SET slowlog-log-slower-than 0", ok)
		client.Expect("MSET a 1 b 2 c 3", ok)
		client.Expect("CONFIG SET slowlog-log-slower-than -1", ok)
		assert.Equal(t, 3, strings.Count(client.Do("SLOWLOG GET -1").Raw, "MSET"))
		assert.Len(t, client.Do("SLOWLOG GET -1").Elems, client.Do("SLOWLOG LEN").Int())
		assert.Len(t, client.Do("SLOWLOG GET 2").Elems, 2)
		client.Expect("SLOWLOG RESET", ok)
		client.Expect("SLOWLOG LEN", ":0\r\n")

		assert.Equal(t, 3, client.Do("MEMORY STATS").Field("keys.count").Int())
		assert.Equal(t, 3, strings.Count(client.Do("MEMORY DOCTOR").Text, "# node "))
		assert.Positive(t, client.Do("LASTSAVE").Int())
		seen := map[string]bool{}
		harness.Eventually(t, "a random key from each master", func() bool {
			seen[client.Do("RANDOMKEY").Text] = true
			return seen["a"] && seen["b"] && seen["c"]
		})
	})
}

func TestFanOutsUseTheClientsRights(t *testing.T) {
	proxy := harness.Shared(t).Proxy(t)
	admin, reader := proxy.Dial(t), proxy.Dial(t)
	admin.Expect("ACL SETUSER reader on >secret ~* +@read", ok)
	defer admin.Expect("ACL DELUSER reader", ":1\r\n")
	defer admin.Expect("ACL LOG RESET", ok)
	want := fill(t, admin, 100)
	reader.Expect("AUTH reader secret", ok)
	reader.ExpectError("FLUSHALL", "NOPERM")
	reader.ExpectError("CONFIG GET *", "NOPERM")
	reader.Expect("DBSIZE", ":100\r\n")
	assert.ElementsMatch(t, want, scanAll(t, "", func(int) *harness.Client { return reader }))
}

func TestFanOutsSeePastAStaleMap(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{Replicas: 1})
	// Each proxy has the map of this moment, until its client's first command.
	stale := func() *harness.Client { return cluster.Proxy(t, rareRefresh).Dial(t) }
	counter, flusher := stale(), stale()
	want := append(fill(t, stale(), 100), "{b}1", "{b}2")
	require.NoError(t, cluster.Failover(t.Context(), 0))
	cluster.OnAll(t, "CONFIG RESETSTAT")
	counter.Expect("DBSIZE", ":100\r\n")
	flusher.Expect("FLUSHALL", ok)
	assert.Equal(t, 3, harness.Calls(t, "flushall", cluster.Masters()...))

	counter, flusher = stale(), stale()
	lister, scanner, writer := stale(), stale(), stale()
	fill(t, writer, 100)
	writer.Expect("MSET {b}1 1 {b}2 2", ok)
	joined, err := cluster.AddShard(t.Context())
	require.NoError(t, err)
	migration, err := cluster.BeginMove(t.Context(), cluster.Slot(t, "b"), joined)
	require.NoError(t, err)
	require.NoError(t, migration.MoveKeys(t.Context(), "{b}1"))
	counter.Expect("DBSIZE", ":102\r\n")
	assert.ElementsMatch(t, want, lister.Do("KEYS *").Texts())
	assert.Subset(t, scanAll(t, "", func(int) *harness.Client { return scanner }), want)
	flusher.Expect("FLUSHALL", ok)
	assert.Zero(t, joined.Client().DBSize(t.Context()).Val())
}

func TestFanOutsWithADeadMaster(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{Replicas: 1, NodeTimeout: 2 * time.Second})
	patient := cluster.Proxy(t).Dial(t)
	hasty := cluster.Proxy(t, func(c *config.Config) { c.Timeout = 300 * time.Millisecond }).Dial(t)
	fill(t, patient, 100)
	dead, replica := cluster.Master(0), cluster.Replicas(0)[0]
	harness.Eventually(t, "the replica to catch up", func() bool {
		return replica.Client().DBSize(t.Context()).Val() == dead.Client().DBSize(t.Context()).Val()
	})
	hasty.Do("PING")
	require.NoError(t, replica.Client().ConfigSet(t.Context(), "cluster-replica-no-failover", "yes").Err())
	dead.Kill()

	for _, line := range []string{"DBSIZE", "FLUSHALL", "INFO keyspace", "SCAN 0 COUNT 1000"} {
		reply := hasty.Do(line)
		if line[0] == 'S' && !reply.IsError() {
			reply = hasty.Do("SCAN " + reply.Elems[0].Text + " COUNT 1000")
		}
		assert.Regexp(t, "^UNAVAILABLE node "+dead.Addr(), reply.Text, line)
	}
	assert.Contains(t, hasty.Do("INFO server clients replication").Text, "connected_clients:1\r\n")

	patient.Send("DBSIZE")
	require.NoError(t, replica.Client().ConfigSet(t.Context(), "cluster-replica-no-failover", "no").Err())
	patient.ExpectNext(":100\r\n")
	patient.Expect("CONFIG SET hz 11", ok)
}

func TestFlushIsNotRepeatedAfterALostReply(t *testing.T) {
	t.Parallel()
	cluster := harness.NewRelayedCluster(t, localcluster.Options{})
	client := cluster.Proxy(t, rareRefresh).Dial(t)
	master := cluster.Master(1)
	direct := harness.Dial(t, master.Addr())
	client.Expect("SET c 1", ok)
	direct.Expect("CLIENT PAUSE 30000 WRITE", ok)
	client.Send("FLUSHALL")
	direct.AwaitBlocked(1)
	cluster.Relay(master).Silence()
	direct.Expect("CLIENT UNPAUSE", ok)
	harness.Eventually(t, "the flush to end", func() bool { return harness.Calls(t, "flushall", master) == 1 })
	cluster.Relay(master).Cut()
	cluster.Relay(master).Resume()
	assert.Regexp(t, "^UNKNOWN node "+cluster.Relay(master).Addr(), client.Read().Text)
	assert.Equal(t, 3, harness.Calls(t, "flushall", cluster.Masters()...))
}

func TestKeysMissesNoneWhileSlotsMove(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{})
	client := cluster.Proxy(t).Dial(t)
	want := fill(t, client, 50)
	for mover := cluster.KeepMoving(t, want[:10]...); mover.Moves() < 20; {
		require.ElementsMatch(t, want, client.Do("KEYS *").Texts())
	}
}
