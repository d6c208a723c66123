package core

import (
	"net/http"
	"regexp"
	"strconv"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/test/harness"
)

func TestConnectionCommandsMatchOneRedis(t *testing.T) {
	harness.SameAsOneRedis(t,
		"PING", "ping hello", "PING ''", `ECHO "a\r\nb"`, "SELECT 0", "SELECT x", "SELECT 00",
		"CLIENT GETNAME", "CLIENT SETNAME first", "CLIENT GETNAME", "CLIENT SETNAME 'two words'", `CLIENT SETNAME "a\nb"`,
		"CLIENT GETNAME", "CLIENT SETNAME ''", "CLIENT GETNAME",
		"HELLO 1", "HELLO 4", "HELLO x", "HELLO 2 BOGUS", "HELLO 2 SETNAME", "HELLO 2 SETNAME 'two words'", "HELLO 2 AUTH default",
		"AUTH password", "AUTH a b c", "AUTH default anything", "GET missing",
	)
}

// Valkey 8.0 drops a WRONGPASS that is queued behind other replies, so the
// oracle must get a wrong login first in its pipeline.
func TestWrongLoginMatchesOneRedis(t *testing.T) {
	harness.EachPair(t, nil, func(t *testing.T, pair harness.Pair) {
		harness.Compare(t, pair.Proxy, pair.Oracle, "AUTH nobody password", "GET missing")
		harness.Compare(t, pair.Proxy, pair.Oracle, "HELLO 2 AUTH nobody password", "GET missing")
	})
}

func TestResetMatchesOneRedis(t *testing.T) {
	harness.SameAsOneRedis(t, "CLIENT SETNAME before", "GET missing", "RESET", "CLIENT GETNAME", "GET missing", "MGET a b")
}

func TestCommandDescribesCommandsAsOneRedis(t *testing.T) {
	harness.SameAsOneRedis(t,
		"COMMAND COUNT", "COMMAND INFO get mset nosuch", "COMMAND DOCS get", "COMMAND GETKEYS MSET a 1 b 2", "COMMAND GETKEYS PING", "COMMAND NOSUCH",
	)
}

func TestHelloSwitchesProtocolWithinAPipeline(t *testing.T) {
	harness.EachPair(t, nil, func(t *testing.T, pair harness.Pair) {
		lines := []string{"HSET h f v", "HGETALL h", "HELLO 3 SETNAME me", "HGETALL h", "MGET a b", "HELLO", "CLIENT GETNAME", "HELLO 2", "HGETALL h", "MGET a b"}
		got, want := pair.Proxy.Pipeline(lines...), pair.Oracle.Pipeline(lines...)
		id := pair.Proxy.Do("CLIENT ID")
		for i, line := range lines {
			if want[i].Field("id").Kind == 0 {
				require.Equal(t, want[i].Raw, got[i].Raw, line)
				continue
			}
			require.Equal(t, want[i].Kind, got[i].Kind, line)
			require.Equal(t, id, got[i].Field("id"), line)
			for _, field := range []string{"server", "version", "proto", "mode", "role", "modules"} {
				require.Equal(t, want[i].Field(field).Raw, got[i].Field(field).Raw, "%s: %s", line, field)
			}
		}
	})
}

func TestSelectOfAnotherDatabaseSaysWhyNot(t *testing.T) {
	client := harness.Shared(t).Proxy(t).Dial(t)
	client.Expect("SET a 1", "+OK\r\n")
	require.Regexp(t, "(?i)database|DB index", client.ExpectError("SELECT 1", "ERR").Text)
	client.Expect("GET a", harness.Bulk("1"))
}

func TestTimeIsNow(t *testing.T) {
	reply := harness.Shared(t).Proxy(t).Dial(t).Do("TIME")
	require.Equal(t, harness.Array(reply.Texts()...), reply.Raw)
	require.Len(t, reply.Elems, 2)
	require.WithinDuration(t, time.Now(), time.UnixMicro(int64(reply.Elems[0].Int())*1e6+int64(reply.Elems[1].Int())), harness.Patience)
}

func TestInfoReadsAsAStandaloneMaster(t *testing.T) {
	harness.EachPair(t, nil, func(t *testing.T, pair harness.Pair) {
		for line, fields := range map[string][]string{
			"INFO":             {"redis_version", "redis_mode", "role", "cluster_enabled", "loading"},
			"INFO server":      {"redis_version", "redis_mode", "role"},
			"info REPLICATION": {"redis_version", "role"},
		} {
			got, want := pair.Proxy.Do(line), pair.Oracle.Do(line)
			require.Equal(t, want.Kind, got.Kind, line)
			for _, field := range fields {
				if value, known := harness.InfoFields(want.Text)[field]; known || field != "redis_mode" { // Valkey renames it
					require.Equal(t, value, harness.InfoFields(got.Text)[field], "%s: %s", line, field)
				}
			}
		}
	})
}

func TestEachClientKeepsItsOwnIdentity(t *testing.T) {
	cluster := harness.Shared(t)
	proxy := cluster.Proxy(t)
	// Servers older than 7.2 refuse this, and some clients then give up.
	raw := proxy.Dial(t)
	raw.Expect("CLIENT SETINFO LIB-NAME some-library", "+OK\r\n")
	raw.Expect("CLIENT SETINFO lib-ver 1.2.3", "+OK\r\n")
	raw.ExpectError("CLIENT SETINFO colour red", "ERR")

	var clients []*redis.Client
	for i := range 4 {
		client := redis.NewClient(&redis.Options{Addr: proxy.Addr(), ClientName: "client" + strconv.Itoa(i), Protocol: 2 + i%2, PoolSize: 1})
		defer client.Close()
		require.NoError(t, client.Incr(t.Context(), "visits").Err())
		clients = append(clients, client)
	}
	ids := make(map[int64]bool)
	for i, client := range clients {
		require.Equal(t, "client"+strconv.Itoa(i), client.ClientGetName(t.Context()).Val())
		ids[client.ClientID(t.Context()).Val()] = true
	}
	require.Len(t, ids, len(clients))
	raw.Expect("CLIENT GETNAME", "$-1\r\n")
	for _, node := range cluster.Masters() {
		require.NotContains(t, node.Client().ClientList(t.Context()).Val(), "name=client")
	}
}

func TestAdminReportsHealthAndCountsCommands(t *testing.T) {
	proxy := harness.Shared(t).Proxy(t)
	proxy.Dial(t).Pipeline("GET a", "GET b", "GET c")
	for _, path := range []string{"/healthz", "/readyz"} {
		status, _ := proxy.Get(t, path)
		require.Equal(t, http.StatusOK, status, path)
	}
	counted := regexp.MustCompile(`(?m)^slotway_commands_total\{.*"get".*\} 3$`)
	harness.Eventually(t, "three GETs in the metrics", func() bool {
		_, metrics := proxy.Get(t, "/metrics")
		return counted.MatchString(metrics)
	})
}
