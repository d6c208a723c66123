package transactions

import (
	"strconv"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/test/harness"
)

func TestWatchDuringMigration(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{})
	proxy := cluster.Proxy(t)
	client, other := proxy.Dial(t), proxy.Dial(t)
	const committed = "*1\r\n" + ok
	client.Expect("MSET {b}stays 0 {b}moves 0", ok)

	client.Expect("WATCH {b}absent", ok)
	migration, err := cluster.BeginMove(t.Context(), cluster.Slot(t, "{b}"), cluster.Master(1))
	require.NoError(t, err)
	other.Expect("SET {b}absent 1", ok)
	require.Equal(t, aborted, exec(client, "SET {b}stays 1").Raw, "the watched key was created on the target")

	client.Expect("WATCH {b}stays", ok)
	require.Equal(t, committed, exec(client, "SET {b}stays 2").Raw, "all is on the source")
	client.Expect("WATCH {b}new", ok)
	require.Equal(t, committed, exec(client, "SET {b}new 1").Raw, "all is on the target")
	client.Expect("WATCH {b}new", ok)
	other.Expect("SET {b}new 2", ok)
	require.Equal(t, aborted, exec(client, "SET {b}new 3").Raw, "the key changed on the target")

	client.Expect("WATCH {b}moves", ok)
	require.NoError(t, migration.MoveKeys(t.Context(), "{b}moves"))
	require.Equal(t, aborted, exec(client, "SET {b}moves 1").Raw, "the key left")
	require.Equal(t, committed, exec(client, "SET {b}moves 2").Raw, "without a watch it is followed")

	for _, row := range []string{"WATCH {b}stays {b}moves", "WATCH {b}stays; WATCH {b}moves"} {
		client.Pipeline(script(row)...)
		other.Expect("SET {b}moves 2", ok)
		require.Equal(t, aborted, exec(client, "SET {b}stays 3").Raw, row)
	}

	client.Send(transaction("INCR {b}stays", "INCR {b}moves")...)
	require.NoError(t, migration.Finish(t.Context()))
	require.Equal(t, "*2\r\n:3\r\n:3\r\n", client.ReadN(4)[3].Raw, "parted keys are waited for")

	for i, body := range []string{"PING", "SET {c}k 1"} {
		client.Expect("WATCH {c}absent", ok)
		cluster.Move(t, "{c}", 2-i)
		require.Equal(t, aborted, exec(client, body).Raw, "the slot moved")
	}

	client.Expect("WATCH {a}absent", ok)
	cluster.Move(t, "{a}", 0)
	client.Pipeline("SET {a}absent 1", "DEL {a}absent")
	cluster.Move(t, "{a}", 2)
	client.Expect("EXISTS {a}absent", ":0\r\n")
	require.Equal(t, aborted, exec(client, "SET {a}absent 2").Raw, "the slot moved away and back")
}

func TestTransactionsWhileSlotsMove(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{})
	proxy := cluster.Proxy(t, emulate)
	proxy.Dial(t).Expect("MSET {b}x 0 {b}y 0 {a}first 0 {b}second 0", ok)
	mover := cluster.KeepMoving(t, "{a}", "{b}")
	var raised atomic.Int64
	together(t, proxy, 6, func(i int, client *harness.Client) {
		for mover.Moves() < 12 && !t.Failed() {
			switch i {
			case 0, 1:
				raise(t, client, "{b}n", "{a}n")
				raised.Add(1)
			case 2, 3:
				if reply := exec(client, "INCR {b}x", "INCR {b}y"); len(reply.Elems) != 2 || reply.Elems[0].Raw != reply.Elems[1].Raw {
					t.Errorf("not atomic: %v", reply)
				}
			case 4:
				exec(client, "INCR {a}first", "INCR {b}second")
			case 5:
				if reply := exec(client, "GET {b}second", "GET {a}first"); len(reply.Elems) != 2 || reply.Elems[0].Int() > reply.Elems[1].Int() {
					t.Errorf("out of order: %v", reply)
				}
			}
		}
	})
	mover.Stop()
	count := strconv.FormatInt(raised.Load(), 10)
	proxy.Dial(t).Expect("MGET {a}n {b}n", harness.Array(count, count))
}

func TestBrokenConnections(t *testing.T) {
	t.Parallel()
	cluster := harness.NewRelayedCluster(t, localcluster.Options{})
	client := cluster.Proxy(t, emulate).Dial(t)
	relay, node := cluster.Relay(cluster.Master(0)), harness.Dial(t, cluster.Master(0).Addr())

	client.Expect("WATCH {b}k", ok)
	relay.Cut()
	client.Expect("GET {b}k", "$-1\r\n")
	require.Equal(t, aborted, exec(client, "PING").Raw)

	// The node has the whole transaction when the connection breaks.
	client.Expect("WATCH {b}k", ok)
	node.Expect("CLIENT PAUSE 30000 WRITE", ok)
	client.Send(transaction("INCR {b}k")...)
	node.AwaitBlocked(1)
	relay.Cut()
	require.Regexp(t, "^UNKNOWN", client.ReadN(3)[2].Text)
	node.Expect("CLIENT UNPAUSE", ok)
	require.LessOrEqual(t, client.Do("GET {b}k").Int(), 1)
}

func TestFaultMidwaySaysWhatRan(t *testing.T) {
	cluster := harness.Shared(t)
	client := cluster.Proxy(t, emulate).Dial(t)
	cluster.OnAll(t, "ACL SETUSER demoted on >secret ~* +@all")
	defer cluster.OnAll(t, "ACL DELUSER demoted")
	client.Expect("AUTH demoted secret", ok)

	// The first step holds its node until the second one's node has turned against it.
	first, second := harness.Dial(t, cluster.Master(2).Addr()), harness.Dial(t, cluster.Master(0).Addr())
	discards := harness.Calls(t, "discard", cluster.Master(0))
	first.Expect("CLIENT PAUSE 30000 WRITE", ok)
	client.Send(transaction("SET {a}k 1", "SET {b}k 1", "GET {b}k", "SET {c}k 1")...)
	harness.Eventually(t, "the second node to accept its part", func() bool {
		return harness.Calls(t, "discard", cluster.Master(0)) > discards
	})
	second.Expect("ACL SETUSER demoted -set", ok)
	first.Expect("CLIENT UNPAUSE", ok)

	results := client.ReadN(6)[5].Texts()
	require.Len(t, results, 4)
	require.Equal(t, "OK", results[0])
	require.Regexp(t, "^UNAVAILABLE .*NOPERM.*did not run", results[1])
	require.Equal(t, results[1], results[2])
	require.Regexp(t, "^UNAVAILABLE an earlier part.*did not run", results[3])
	client.Expect("EXISTS {a}k {b}k {c}k", ":1\r\n")
}
