package keyspace

import (
	"regexp"
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/test/harness"
)

func TestInfoHasTheSectionsOfOneRedis(t *testing.T) {
	headings := regexp.MustCompile(`(?m)^# .*`)
	harness.EachPair(t, nil, func(t *testing.T, pair harness.Pair) {
		for _, line := range []string{"INFO", "INFO all", "INFO SERVER", "INFO clients server", "INFO cluster memory", "INFO everything"} {
			got, want := pair.Proxy.Do(line), pair.Oracle.Do(line)
			assert.Equal(t, want.Kind, got.Kind, line)
			assert.Equal(t, headings.FindAllString(want.Text, -1), headings.FindAllString(got.Text, -1), line)
		}
		got, want := harness.InfoFields(pair.Proxy.Do("INFO").Text), harness.InfoFields(pair.Oracle.Do("INFO").Text)
		if mode, renamed := want["server_mode"]; renamed { // by Valkey; the proxy keeps Redis's name
			want["redis_mode"] = mode
		}
		// What Spring's health check, Sidekiq, BullMQ and ioredis read.
		for _, name := range []string{"redis_version", "redis_mode", "role", "connected_slaves", "cluster_enabled", "loading", "maxmemory_policy", "uptime_in_days"} {
			assert.Equal(t, want[name], got[name], name)
		}
		assert.Regexp(t, `^\d+\.\d\dM$`, got["used_memory_peak_human"])
		assert.Equal(t, "*3\r\n$6\r\nmaster\r\n:0\r\n*0\r\n", pair.Proxy.Do("ROLE").Raw)
	})
}

func TestInfoSumsTheMastersAndCountsTheProxysClients(t *testing.T) {
	cluster := harness.Shared(t)
	proxy := cluster.Proxy(t)
	client := proxy.Dial(t)
	client.Expect("CONFIG RESETSTAT", ok)
	client.Pipeline("SET a 1", "SET b 1 EX 1000", "SET c 1", "GET a", "GET b", "GET c", "LPOP a", "LPOP b")
	for range 3 {
		proxy.Dial(t).Send("BLPOP empty 0")
	}
	client.AwaitBlocked(3)
	proxy.Dial(t).Do("SUBSCRIBE news")
	text := client.Do("INFO everything").Text
	fields := harness.InfoFields(text)
	assert.Equal(t, "5", fields["connected_clients"])
	assert.Equal(t, "1", fields["pubsub_clients"])
	assert.Equal(t, "5", fields["total_connections_received"])
	assert.Equal(t, "3", fields["keyspace_hits"])
	assert.Equal(t, "count=2", fields["errorstat_WRONGTYPE"])
	assert.Regexp(t, "^keys=3,expires=1,", fields["db0"])
	assert.Regexp(t, "^calls=3,", fields["cmdstat_get"])
	assert.NotContains(t, text, "cmdstat_cluster")

	one, err := strconv.Atoi(harness.InfoFields(cluster.Master(0).Client().Info(t.Context()).Val())["used_memory_startup"])
	require.NoError(t, err)
	all, err := strconv.Atoi(fields["used_memory_startup"])
	require.NoError(t, err)
	assert.InEpsilon(t, 3*one, all, 0.05)
}
