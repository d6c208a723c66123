package faults

import (
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/test/harness"
)

func TestLinkCutAmongTheRepliesRepeatsNoWrite(t *testing.T) {
	t.Parallel()
	const count, replySize = 10000, len("$15\r\n1700000000000-0\r\n")
	cluster := harness.NewRelayedCluster(t, localcluster.Options{})
	harness.EachTransport(t, func(t *testing.T, transport harness.Tweak) {
		// Writes to one key are pipelined as they are; those to several go in batches.
		for _, streams := range []int{1, 3} {
			cluster.Flush(t)
			client := cluster.Proxy(t, transport, noRoutineRefresh).Dial(t)
			lines := make([]string, count)
			for i := range lines {
				lines[i] = fmt.Sprintf("XADD {b}%d * n %d", i%streams, i)
			}
			cluster.Relay(cluster.Master(0)).CutAfter(count / 2 * replySize)
			replies := client.Pipeline(lines...)

			stored := map[int]string{}
			for stream := range streams {
				previous := -1
				for _, entry := range client.Do(fmt.Sprintf("XRANGE {b}%d - +", stream)).Elems {
					number := entry.Elems[1].Elems[1].Int()
					require.Greater(t, number, previous, "a write was repeated or overtaken")
					previous, stored[number] = number, entry.Elems[0].Text
				}
			}
			unknown := 0
			for i, reply := range replies {
				if reply.IsError() {
					requireError(t, reply, "UNKNOWN")
					unknown++
				} else {
					require.Equal(t, stored[i], reply.Text, "write %d", i)
				}
			}
			require.Positive(t, unknown)
			require.Less(t, unknown, count/10, "writes that had not been sent were given up")
		}
	})
}

func TestLinkCutInsideAReplyRepeatsTheRead(t *testing.T) {
	t.Parallel()
	cluster := harness.NewRelayedCluster(t, localcluster.Options{})
	harness.EachTransport(t, func(t *testing.T, transport harness.Tweak) {
		client, value := cluster.Proxy(t, transport, noRoutineRefresh).Dial(t), strings.Repeat("0123456789", 50000)
		client.Expect("SET {b}k "+value, ok)
		before := harness.Calls(t, "get", cluster.Master(0))
		cluster.Relay(cluster.Master(0)).CutAfter(len(value) / 2)
		client.Send("GET {b}k", "STRLEN {b}k")
		client.ExpectNext(harness.Bulk(value), harness.Integer(len(value)))
		require.Equal(t, before+2, harness.Calls(t, "get", cluster.Master(0)))
	})
}

func TestWriteThatTimesOutIsNotSentAgain(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{})
	client := cluster.Proxy(t, func(c *config.Config) { c.Timeout = 500 * time.Millisecond }).Dial(t)
	harness.Eventually(t, "a link", func() bool { return client.Do("SET {b}n 0").Raw == ok })

	require.NoError(t, cluster.Master(0).Freeze())
	client.ExpectError("INCR {b}n", "UNKNOWN the node did not answer in time")
	require.NoError(t, cluster.Master(0).Thaw())
	harness.Eventually(t, "the node to answer", func() bool { return !client.Do("GET {b}n").IsError() })
	require.LessOrEqual(t, harness.Calls(t, "incr", cluster.Master(0)), 1)
}

func TestClientThatLeavesMidwayLeavesNothingBehind(t *testing.T) {
	t.Parallel()
	cluster := harness.NewRelayedCluster(t, localcluster.Options{})
	cluster.OnAll(t, "ACL SETUSER visitor on nopass ~* +@all")
	proxy, slow := cluster.Proxy(t, oneWorker), cluster.Relay(cluster.Master(2))
	leaver, other := proxy.Dial(t), proxy.Dial(t)
	leaver.Expect("AUTH visitor any", ok)
	leaver.Expect("MSET {a}k 1 {b}k 2", ok)
	leaver.Expect("BLPOP {a}q {b}q 0.01", "*-1\r\n")

	slow.Silence()
	leaver.Send("MGET {a}k {b}k", "PING")
	harness.Eventually(t, "one piece to be read", func() bool { return harness.Calls(t, "mget", cluster.Master(0)) == 1 })
	leaver.Close()
	slow.Resume()
	other.Expect("MGET {b}k {a}k", harness.Array("2", "1"))
	harness.Eventually(t, "the client to be gone", func() bool { return strings.Count(other.Do("CLIENT LIST").Text, "\n") == 1 })
	// Links are closed only once no command of their user is under way.
	for _, node := range cluster.Masters() {
		harness.Eventually(t, "its links to be closed", func() bool {
			return !strings.Contains(node.Client().ClientList(t.Context()).Val(), "user=visitor")
		})
	}
}

func TestWaiterOutlastsTheIdleTimeOut(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{})
	proxy := cluster.Proxy(t, func(c *config.Config) { c.Timeout, c.Limits.IdleTimeout = time.Second, time.Second })
	var waiters []*harness.Client
	for _, line := range []string{"BLPOP {b}0 0", "BLPOP {a}none {b}1 0"} {
		waiter := proxy.Dial(t)
		waiter.Send(line)
		waiters = append(waiters, waiter)
	}
	_, err := waiters[0].TryRead(3 * time.Second)
	require.ErrorContains(t, err, "timeout")
	for i, waiter := range waiters {
		key := "{b}" + strconv.Itoa(i)
		require.NoError(t, cluster.Master(0).Client().RPush(t.Context(), key, "job").Err())
		waiter.ExpectNext(harness.Array(key, "job"))
	}
}
