package faults

import (
	"net"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/test/harness"
)

// The keys {b}, {f} and {j} are in three slots of shard 0.

// loss is a way to lose the master of shard 0.
type loss struct {
	cluster *harness.Cluster
	// silence keeps the master from answering; finish, if set, follows once
	// requests are in flight.
	silence, finish func()
	mend            func()
}

func lossByFreezing(t *testing.T) loss {
	cluster := harness.NewCluster(t, failoverOnRequest("--cluster-require-full-coverage", "no", "--tcp-backlog", "64"))
	master := cluster.Master(0)
	return loss{
		cluster: cluster,
		silence: func() { require.NoError(t, master.Freeze()) },
		mend:    func() { require.NoError(t, master.Thaw()) },
	}
}

func lossByKilling(t *testing.T) loss {
	l := lossByFreezing(t)
	master := l.cluster.Master(0)
	l.finish, l.mend = master.Kill, func() { require.NoError(t, master.Restart(t.Context())) }
	return l
}

// lossOfTheHost also leaves dials unanswered, as a kernel does once a listener's queue is full.
func lossOfTheHost(t *testing.T) loss {
	l := lossByFreezing(t)
	l.finish = func() {
		for range 200 {
			conn, err := net.DialTimeout("tcp", l.cluster.Master(0).Addr(), 500*time.Millisecond)
			if err != nil {
				return
			}
			t.Cleanup(func() { _ = conn.Close() })
		}
		t.Fatal("the listener's queue does not fill")
	}
	return l
}

func lossByPartition(t *testing.T) loss {
	cluster := harness.NewRelayedCluster(t, failoverOnRequest("--cluster-require-full-coverage", "no"))
	bus, master := tapBus(t, cluster), cluster.Master(0)
	return loss{
		cluster: cluster,
		silence: func() { bus.isolate(master); cluster.Relay(master).Silence() },
		mend:    func() { bus.isolate(nil); cluster.Relay(master).Resume() },
	}
}

func TestLostMasterCostsOnlyTheWritesInFlight(t *testing.T) {
	t.Parallel()
	for name, prepare := range map[string]func(*testing.T) loss{
		"killed": lossByKilling, "frozen": lossByFreezing, "unreachable": lossOfTheHost, "partitioned": lossByPartition,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			prepare(t).suffer(t)
		})
	}
}

func (l loss) suffer(t *testing.T) {
	cluster := l.cluster
	master, successor := cluster.Master(0), cluster.Replicas(0)[0]
	serveGuests := seatGuests(t, cluster.Proxy(t))
	// Neither a routine refresh nor a dial's time-out comes to the proxy's aid.
	proxy := cluster.Proxy(t, oneWorker, noRoutineRefresh, func(c *config.Config) {
		c.Timeout, c.Backend.ConnectTimeout = harness.Patience, time.Hour
	})
	early, late, bystander := proxy.Dial(t), proxy.Dial(t), proxy.Dial(t)
	early.Expect("MSET {b}written 0 {f}read old {j}late 0 {c}mark 0", ok)
	early.Expect("WAIT 1 0", harness.Integer(1))

	l.silence()
	early.Send("INCR {b}written", "GET {f}read", "INCR {c}mark")
	harness.Eventually(t, "the requests to be in flight", func() bool { return bystander.Do("GET {c}mark").Text == "1" })
	if l.finish != nil {
		l.finish()
	}
	requireError(t, early.Read(), "UNKNOWN")
	awaitFlag(t, successor, master, "fail")

	late.Send("INCR {j}late", "INCR {j}late", "MGET {j}late {c}mark")
	for i, client := range []*harness.Client{bystander, proxy.Dial(t)} {
		client.Expect("INCR {a}n", harness.Integer(i+1))
		client.Expect("MGET {c}mark {c}none", "*2\r\n"+harness.Bulk("1")+"$-1\r\n")
	}

	resumed := timeResumption(t, cluster, successor)
	allowFailover(t, successor)
	late.ExpectNext(harness.Integer(1), harness.Integer(2), harness.Array("2", "1"))
	early.ExpectNext(harness.Bulk("old"), harness.Integer(1))
	resumed()
	serveGuests()

	l.mend()
	awaitFlag(t, master, master, "slave")
	late.Expect("MGET {b}written {j}late", harness.Array("0", "2"))
}

func TestMasterCutOffFromTheProxyIsLeftWhenReplaced(t *testing.T) {
	t.Parallel()
	cluster := harness.NewRelayedCluster(t, localcluster.Options{Replicas: 1})
	successor := cluster.Replicas(0)[0]
	proxy := cluster.Proxy(t, oneWorker, noRoutineRefresh)
	early, late := proxy.Dial(t), proxy.Dial(t)
	early.Expect("MSET {b}written 0 {f}read old", ok)
	early.Expect("WAIT 1 0", harness.Integer(1))

	cluster.Relay(cluster.Master(0)).Silence()
	sendIntoSilence(t, cluster, early, "GET {f}read", "GET {b}written", "INCR {b}written")
	late.Send("INCR {j}late")
	resumed := timeResumption(t, cluster, successor)
	takeOver(t, successor)
	late.ExpectNext(harness.Integer(1))
	early.ExpectNext(harness.Bulk("old"))
	resumed()

	// Repeating a read could show it the write that was sent after it.
	requireError(t, early.Read(), "UNAVAILABLE")
	requireError(t, early.Read(), "UNKNOWN")
	late.Expect("GET {b}written", harness.Bulk("0"))
}

func TestRequestsToASilentMasterEndWithTheTimeOut(t *testing.T) {
	t.Parallel()
	cluster := harness.NewRelayedCluster(t, localcluster.Options{NodeTimeout: time.Minute})
	master, relay := cluster.Master(0), cluster.Relay(cluster.Master(0))
	for name, fault := range map[string]struct{ begin, end func() }{
		"frozen":       {func() { require.NoError(t, master.Freeze()) }, func() { require.NoError(t, master.Thaw()) }},
		"silent relay": {relay.Silence, relay.Resume},
	} {
		t.Log(name)
		cluster.Flush(t)
		proxy := cluster.Proxy(t, oneWorker, noRoutineRefresh, func(c *config.Config) { c.Timeout = 2 * time.Second })
		early, late, bystander := proxy.Dial(t), proxy.Dial(t), proxy.Dial(t)
		early.Expect("MSET {b}written 0 {f}read old {c}k here", ok)

		fault.begin()
		sendIntoSilence(t, cluster, early, "INCR {b}written", "GET {f}read", "MGET {j}none {c}k")
		late.Send("INCR {j}late")
		bystander.Expect("GET {c}k", harness.Bulk("here"))
		for _, code := range []string{"UNKNOWN", "UNAVAILABLE", "UNAVAILABLE"} {
			requireError(t, early.Read(), code)
		}
		requireError(t, late.Read(), "UNAVAILABLE")

		fault.end()
		early.Expect("GET {f}read", harness.Bulk("old"))
		require.Contains(t, []string{"0", "1"}, early.Do("GET {b}written").Text)
		early.Expect("EXISTS {j}late", harness.Integer(0))
	}
}

func TestMinorityCannotPullTheMapBackwards(t *testing.T) {
	t.Parallel()
	// With so long a time-out the deposed master finds nothing amiss, and takes writes.
	cluster := harness.NewRelayedCluster(t, localcluster.Options{Replicas: 1, NodeTimeout: time.Minute})
	bus, deposed, successor := tapBus(t, cluster), cluster.Master(0), cluster.Replicas(0)[0]
	majority := nodesBut(cluster, deposed)
	client := cluster.Proxy(t, func(c *config.Config) { c.Backend.RefreshInterval = 100 * time.Millisecond }).Dial(t)
	writeReaches := func(node *localcluster.Node) bool {
		count := client.Do("INCR {b}n")
		require.False(t, count.IsError(), count)
		return node.Client().Get(t.Context(), "{b}n").Val() == count.Text
	}
	require.True(t, writeReaches(deposed))

	bus.isolate(deposed)
	takeOver(t, successor)
	require.NoError(t, successor.Client().IncrBy(t.Context(), "{b}n", 1e6).Err())
	harness.Eventually(t, "the proxy to follow the majority", func() bool { return writeReaches(successor) })

	// From here on only the deposed master tells the proxy of the cluster.
	for _, node := range majority {
		require.NoError(t, node.Client().Do(t.Context(), "ACL", "SETUSER", "default", "-cluster|slots").Err())
	}
	began, asked := time.Now(), mapRequests(t, deposed)
	harness.Eventually(t, "the deposed master to be asked again and again", func() bool {
		require.True(t, writeReaches(successor))
		return mapRequests(t, deposed) > asked+5 && time.Since(began) > 3*time.Second
	})
	require.NoError(t, deposed.Client().Incr(t.Context(), "{b}n").Err(), "the partition did not hold")
}
