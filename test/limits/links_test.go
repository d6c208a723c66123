package limits

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/test/harness"
)

func oneWorker(c *config.Config) { c.Workers = 1 }

func TestRequestThatANodeHangsUpOnCostsOthersNothing(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{Shards: 1})
	value := filler(2 * mb)
	for _, setting := range []string{"proto-max-bulk-len", "client-query-buffer-limit"} {
		cluster.OnAll(t, "CONFIG SET "+setting+" 1mb")
		for name, requests := range map[string][][]string{
			"write":       {{"SET", "k", value}},
			"read":        {{"GET", value}},
			"split":       {{"MSET", "{a}", "1", "{b}", value}},
			"batch":       {{"SET", "{a}1", "1"}, {"SET", "{a}2", "2"}, {"SET", "{a}3", value}},
			"transaction": {{"MULTI"}, {"SET", "k", value}, {"EXEC"}},
			"script":      {{"EVAL", "return 1", "1", "k", value}},
			"fan-out":     {{"SCRIPT", "LOAD", "return 1 --" + value}},
			"publish":     {{"PUBLISH", "news", value}},
			"subscribe":   {{"SUBSCRIBE", value}},
			"blocking":    {{"BLPOP", value, "1"}},
		} {
			t.Run(setting+"/"+name, func(t *testing.T) {
				proxy := cluster.Proxy(t, oneWorker)
				bystander, sender := proxy.Dial(t), proxy.Dial(t)
				link := nodeConnection(t, cluster, bystander)
				for _, request := range requests {
					sender.SendRaw(harness.Array(request...))
				}
				const writes = 200
				bystander.Do("DEL count")
				require.Equal(t, writes, bystander.Pipeline(slices.Repeat([]string{"INCR count"}, writes)...)[writes-1].Int())

				last := sender.ReadN(len(requests))[len(requests)-1]
				require.True(t, last.IsError(), "got %s", last)
				require.NotContains(t, last.Text, "in time")
				require.Equal(t, link, nodeConnection(t, cluster, bystander), "the shared link was replaced")
				store(t, sender, "fits", 600*kb)
			})
		}
		cluster.OnAll(t, "CONFIG SET "+setting+" 512mb")
	}
}

// nodeConnection is the id, on the first master, of the link that carries client's commands.
func nodeConnection(t *testing.T, cluster *harness.Cluster, client *harness.Client) string {
	t.Helper()
	client.Expect("PTTL missing", ":-2\r\n")
	list, err := cluster.Master(0).Client().ClientList(t.Context()).Result()
	require.NoError(t, err)
	found := regexp.MustCompile(`id=(\d+) .* cmd=pttl `).FindAllStringSubmatch(list, -1)
	require.NotEmpty(t, found, list)
	return found[len(found)-1][1]
}

func TestLargeAndSmallWritesKeepTheirOrder(t *testing.T) {
	client := harness.Shared(t).Proxy(t, oneWorker, func(c *config.Config) { c.Limits.Leases = 1 }).Dial(t)
	var pipeline strings.Builder
	var want []string
	size := 0
	for i := range 20 {
		piece := []int{1, 600 * kb, 700 * kb, 2}[i%4]
		size += piece
		pipeline.WriteString(harness.Array("APPEND", "k", filler(piece)))
		want = append(want, ":"+strconv.Itoa(size)+"\r\n")
	}
	client.SendRaw(pipeline.String())
	client.ExpectNext(want...)
	client.Expect("BLPOP empty 0.01", "*-1\r\n") // the lease is free again
}

func TestOthersOvertakeALongReply(t *testing.T) {
	t.Parallel()
	cluster := harness.NewRelayedCluster(t, localcluster.Options{Shards: 1})
	proxy := cluster.Proxy(t, oneWorker)
	reader := proxy.Dial(t)
	const size = 24 * mb
	inflate(reader, "large", size)
	relay := cluster.Relay(cluster.Master(0))
	relay.Delay(20 * time.Millisecond)
	reader.Send("GET large")
	harness.Eventually(t, "the GET to run", func() bool { return harness.Calls(t, "get", cluster.Master(0)) == 1 })

	var behind []*harness.Client
	harness.Eventually(t, "a write to overtake the reply", func() bool {
		writer := proxy.Dial(t)
		writer.Send("SET k v")
		reply, err := writer.TryRead(500 * time.Millisecond)
		if err != nil {
			behind = append(behind, writer)
		}
		return reply.Raw == ok
	})
	requireWaiting(t, reader)
	relay.Delay(0)
	require.Len(t, reader.Read().Text, size)
	for _, writer := range behind {
		writer.ExpectNext(ok)
	}
}
