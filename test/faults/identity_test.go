package faults

import (
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/test/harness"
)

func impatient(c *config.Config) { c.Timeout = 300 * time.Millisecond }

func TestAStrangerAtANodesAddressGetsNoCommand(t *testing.T) {
	t.Parallel()
	cluster := harness.NewRelayedCluster(t, localcluster.Options{})
	strangers := map[string]*localcluster.Node{
		"another cluster": harness.NewCluster(t, localcluster.Options{Shards: 1}).Master(0),
		"no cluster":      harness.NewOracle(t, localcluster.Options{}).Node,
	}
	relay := cluster.Relay(cluster.Master(1))
	for name, stranger := range strangers {
		t.Run(name, func(t *testing.T) {
			require.NoError(t, stranger.Client().Set(t.Context(), "c", "theirs", 0).Err())
			patient, proxy := cluster.Proxy(t).Dial(t), cluster.Proxy(t, impatient)
			patient.Expect("SET c ours", ok)
			relay.Retarget(stranger.Addr())
			for _, line := range []string{"GET c", "SET {c}n 1", "BLPOP {c}q 0.1", "WATCH c", "SPUBLISH c m", "FLUSHALL"} {
				proxy.Dial(t).ExpectError(line, "UNAVAILABLE")
			}
			require.Equal(t, []string{"c"}, stranger.Client().Keys(t.Context(), "*").Val())
			require.Zero(t, harness.Calls(t, "get", stranger))
			relay.Retarget(cluster.Master(1).Addr())
			patient.Expect("SET c ours", ok)
		})
	}
}

func TestNotReadyWhileOnlyTheSeedCanBeReached(t *testing.T) {
	t.Parallel()
	cluster := harness.NewRelayedCluster(t, localcluster.Options{Shards: 2})
	for _, node := range cluster.Nodes() {
		cluster.Relay(node).Close()
	}
	proxy := harness.StartProxy(t, cluster.Addrs()[:1])
	proxy.AwaitReady(t)
	status, why := proxy.Get(t, "/readyz")
	require.Equal(t, http.StatusServiceUnavailable, status)
	require.Contains(t, why, "address_map")
}

func TestAKeysCursorStartsAgainInAnotherProcess(t *testing.T) {
	t.Parallel()
	const members = 3000
	cluster := harness.NewCluster(t, localcluster.Options{Replicas: 1})
	first, second := cluster.Proxy(t).Dial(t), cluster.Proxy(t).Dial(t)
	type scan struct {
		command, cursor string
		seen            map[string]bool
	}
	var fill strings.Builder
	for i := range members {
		fill.WriteString(" " + strconv.Itoa(i) + " m" + strconv.Itoa(i))
	}
	first.Pipeline("ZADD {b}z"+fill.String(), "HSET {b}h"+fill.String(), "SADD {b}s"+fill.String())
	first.Expect("WAIT 1 0", ":1\r\n")

	for _, change := range []func(){
		func() { require.NoError(t, cluster.Failover(t.Context(), 0)) },
		func() { cluster.Move(t, "{b}", 1) },
	} {
		var scans []*scan
		for _, command := range []string{"ZSCAN {b}z", "HSCAN {b}h", "SSCAN {b}s"} {
			scans = append(scans, &scan{command, "0", map[string]bool{}})
		}
		turn := func(client *harness.Client, s *scan) {
			page := client.Do(s.command + " " + s.cursor + " COUNT 100")
			require.Len(t, page.Elems, 2, page)
			s.cursor = page.Elems[0].Text
			for _, element := range page.Elems[1].Texts() {
				s.seen[element] = true
			}
		}
		for range 15 {
			for _, s := range scans {
				turn(first, s)
			}
		}
		change()
		for _, s := range scans {
			for s.cursor != "0" {
				turn(second, s)
			}
			require.Equal(t, 2*members, len(s.seen), s.command)
		}
	}
}
