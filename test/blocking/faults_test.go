package blocking

import (
	"fmt"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/test/harness"
)

// crowd blocks one waiter of every kind on keys tagged {b}. The function that it
// returns writes those keys through writer, and checks what each waiter gets.
func crowd(s *site) (serve func(writer *harness.Client)) {
	s.Pipeline("XADD {b}x 1-1 f v", "XGROUP CREATE {b}g g $ MKSTREAM")
	var line []*harness.Client
	for range 5 {
		line = append(line, s.block("BLPOP {b}q 0"))
	}
	others := map[*harness.Client]string{
		s.block("BLPOP {b}none {b}two 0"):                       harness.Array("{b}two", "v"),
		s.block("BLPOP {a}none {b}far 0"):                       harness.Array("{b}far", "v"),
		s.block("XREAD BLOCK 0 STREAMS {b}x $"):                 entry("{b}x", "2-1"),
		s.block("XREAD BLOCK 0 STREAMS {a}x {b}x $ $"):          entry("{b}x", "2-1"),
		s.block("XREADGROUP GROUP g me BLOCK 0 STREAMS {b}g >"): entry("{b}g", "2-1"),
	}
	return func(writer *harness.Client) {
		s.t.Helper()
		for _, write := range []string{"RPUSH {b}q 0 1 2 3 4", "RPUSH {b}two v", "RPUSH {b}far v", "XADD {b}x 2-1 f v", "XADD {b}g 2-1 f v"} {
			if reply := writer.Do(write); reply.IsError() {
				s.t.Fatalf("%s: %v", write, reply)
			}
		}
		for i, c := range line {
			c.ExpectNext(harness.Array("{b}q", strconv.Itoa(i)))
		}
		for c, want := range others {
			c.ExpectNext(want)
		}
	}
}

func TestWaitersFollowTheirSlot(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{})
	s, elsewhere := newSite(t, cluster), newSite(t, cluster)

	serve := crowd(s)
	cluster.Move(t, "{b}", 1)
	serve(s.Client)

	// A migration that stays open tells the waiters nothing.
	for i, writer := range []*site{s, elsewhere} {
		cluster.Flush(t)
		serve = crowd(s)
		migration, err := cluster.BeginMove(t.Context(), cluster.Slot(t, "{b}"), cluster.Master(i*2))
		must(t, err)
		must(t, migration.MoveKeys(t.Context(), "{b}x", "{b}g"))
		serve(writer.Client)
		must(t, migration.Finish(t.Context()))
	}
}

func TestTimeoutIsNotRestartedByARedirect(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{})
	s := newSite(t, cluster)
	began := time.Now()
	waiter := s.block("BLPOP {b}q 2")
	// A time-out that began anew with each move would never end.
	mover := cluster.KeepMoving(t, "{b}")
	waiter.ExpectNext("*-1\r\n")
	if waited := time.Since(began); waited < 2*time.Second || mover.Moves() == 0 {
		t.Errorf("timed out after %v and %d moves", waited, mover.Moves())
	}
}

func TestWaitersComeThroughAChangeOfMaster(t *testing.T) {
	t.Parallel()
	faults := map[string]func(*testing.T, *harness.Cluster){
		"failover": func(t *testing.T, c *harness.Cluster) { must(t, c.Failover(t.Context(), 0)) },
		"kill":     func(_ *testing.T, c *harness.Cluster) { c.Master(0).Kill() },
		"freeze":   func(t *testing.T, c *harness.Cluster) { must(t, c.Master(0).Freeze()) },
	}
	for name, fault := range faults {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			cluster := harness.NewCluster(t, localcluster.Options{Replicas: 1, NodeTimeout: 2 * time.Second})
			s := newSite(t, cluster)
			serve := crowd(s)
			s.Expect("WAIT 1 0", ":1\r\n")
			fault(t, cluster)
			must(t, cluster.WaitSettled(t.Context()))
			serve(s.proxy.Dial(t))
			if name != "failover" {
				s.Expect("WAIT 1 0", ":0\r\n") // its writes went to a master that is gone
			}
		})
	}
}

func TestLeavingDuringAPauseOfWritesSparesTheNode(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{})
	s, node := newSite(t, cluster), harness.Dial(t, cluster.Master(0).Addr())
	for range 2 { // on either worker
		s.proxy.Dial(t).Expect("BLPOP {b}q 0.01", "*-1\r\n")
	}
	node.Expect("CLIENT PAUSE 60000 WRITE", "+OK\r\n")
	s.block("BLPOP {b}q 0").Close()
	awaitBlockedOn(t, cluster.Master(0), "2") // the waiter and its recall
	node.Expect("CLIENT UNPAUSE", "+OK\r\n")
	s.awaitNoneBlocked()
	s.Expect("RPUSH {b}q 1", ":1\r\n")
	s.Expect("LLEN {b}q", ":1\r\n")
}

func TestBrokenLinkToALiveNode(t *testing.T) {
	t.Parallel()
	cluster := harness.NewRelayedCluster(t, localcluster.Options{})
	s, relay := newSite(t, cluster), cluster.Relay(cluster.Master(0))
	direct := harness.Dial(t, cluster.Master(0).Addr())

	popper := s.block("BLPOP {b}q 0")
	relay.Silence()
	direct.Do("RPUSH {b}q 1 2")
	relay.Cut()
	relay.Resume()
	if reply := popper.Read(); !reply.IsError() || reply.Text[:8] != "UNKNOWN " {
		t.Errorf("a pop whose reply was lost got %v", reply)
	}
	direct.Expect("LRANGE {b}q 0 -1", harness.Array("2"))

	// These consume nothing while they wait.
	reader, several := s.block("XREAD BLOCK 0 STREAMS {b}x $"), s.block("BLPOP {a}r {b}r 0")
	relay.Cut()
	direct.Pipeline("XADD {b}x 1-1 f v", "RPUSH {b}r 1")
	reader.ExpectNext(entry("{b}x", "1-1"))
	several.ExpectNext(harness.Array("{b}r", "1"))
}

func TestSilentShardDoesNotHideAnotherQueue(t *testing.T) {
	t.Parallel()
	cluster := harness.NewRelayedCluster(t, localcluster.Options{})
	s := newSite(t, cluster)
	waiter := s.block("BLPOP {b}q {a}q 0")
	cluster.Relay(cluster.Master(0)).Silence()
	s.Do("RPUSH {a}q 1")
	waiter.ExpectNext(harness.Array("{a}q", "1"))
}

func TestAWaitAcrossSlotsOutlastsTroubleAtItsTimeOut(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{Shards: 1, Args: []string{"--cluster-require-full-coverage", "no"}})
	s, node := newSite(t, cluster, func(c *config.Config) { c.Timeout = harness.Patience }), harness.Dial(t, cluster.Master(0).Addr())
	waiter, slot := s.proxy.Dial(t), fmt.Sprint(cluster.Slot(t, "b"))
	block(t, s.Client, waiter, "BLPOP a b 3")
	node.Expect("CLUSTER DELSLOTS "+slot, "+OK\r\n")
	reply, err := waiter.TryRead(3200 * time.Millisecond)
	require.Error(t, err, reply.Raw)
	node.Expect("CLUSTER ADDSLOTS "+slot, "+OK\r\n")
	waiter.ExpectNext("*-1\r\n")
}

func TestWaitCoversTheShardsWrittenTo(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{Replicas: 1})
	s := newSite(t, cluster)
	s.Pipeline("SET {a}k 1", "SET {b}k 1", "SET {c}k 1")
	s.Expect("WAIT 1 0", ":1\r\n")
	s.Expect("WAIT 2 20", ":1\r\n")

	lagging := cluster.Replicas(0)[0]
	must(t, lagging.Freeze())
	for i, write := range []string{"SET {b}k 2", "MSET {a}k 2 {b}k 2", "RPUSH {b}q 1", "BLPOP {b}q 0"} {
		t.Run(fmt.Sprint(i), func(t *testing.T) {
			c := s.proxy.Dial(t)
			c.Pipeline("SET {c}k 2", "GET {b}k")
			c.Expect("WAIT 1 0", ":1\r\n")
			c.Do(write)
			c.Expect("WAIT 1 50", ":0\r\n")
		})
	}
	waiter := s.proxy.Dial(t)
	waiter.Do("SET {b}k 3")
	block(t, s.Client, waiter, "WAIT 1 0")
	s.Expect("GET {b}k", harness.Bulk("3")) // the shared link is free
	must(t, lagging.Thaw())
	waiter.ExpectNext(":1\r\n")
}

func TestAWaitThatDoesNotWaitCountsReplicasThatHaveTheWrites(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{Shards: 1, Replicas: 1})
	cluster.OnAll(t, "ACL SETUSER app on >pw +@all -function ~*") // so that WAIT follows offsets, where it needs a write
	proxy := cluster.Proxy(t)
	other := proxy.Dial(t)
	for _, login := range []string{"PING", "AUTH app pw"} {
		client := proxy.Dial(t)
		client.Pipeline(login, "SET k v")
		client.Expect("WAIT 1 0", ":1\r\n")
		for range 5 {
			other.Do("INCR n")
			client.Expect("WAIT 0 0", ":1\r\n")
			other.Do("INCR n")
			require.Equal(t, 1, client.Pipeline("MULTI", "WAIT 2 0", "EXEC")[2].Elems[0].Int())
		}
		must(t, cluster.Replicas(0)[0].Freeze())
		client.Do("SET k w")
		client.Expect("WAIT 0 0", ":0\r\n")
		client.Expect("WAIT 1 50", ":0\r\n")
		must(t, cluster.Replicas(0)[0].Thaw())
		client.Expect("WAIT 1 0", ":1\r\n")
	}
}

func TestAStuckReplicaDoesNotLowerTheCountOfAnotherShard(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{Shards: 2, Replicas: 2})
	s := newSite(t, cluster)
	s.Do("MSET a 1 b 1")
	s.Expect("WAIT 2 0", ":2\r\n")
	must(t, cluster.Replicas(0)[0].Freeze())
	s.proxy.Dial(t).Do("MSET a 2 b 2")
	require.GreaterOrEqual(t, s.Do("WAIT 0 0").Int(), 1)
}

func TestWaitCoversAStoreOnTheImportingNode(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{Replicas: 1})
	s := newSite(t, cluster)
	s.Pipeline("PFADD {b}d x", "PFADD {a}s y")
	s.Expect("WAIT 1 0", ":1\r\n")
	move, err := cluster.BeginMove(t.Context(), cluster.Slot(t, "{b}"), cluster.Master(1))
	must(t, err)
	must(t, move.MoveKeys(t.Context(), "{b}d"))
	lagging := cluster.Replicas(1)[0]
	must(t, lagging.Freeze())
	client := s.proxy.Dial(t)
	client.Expect("PFMERGE {b}d {a}s", "+OK\r\n")
	client.Expect("WAIT 1 100", ":0\r\n")
	must(t, lagging.Thaw())
	client.Expect("WAIT 1 0", ":1\r\n")
}

func TestAMasterThatStepsDownSlowlyLeavesNoWaitUnknown(t *testing.T) {
	t.Parallel()
	cluster := harness.NewRelayedCluster(t, localcluster.Options{Shards: 1, Replicas: 1})
	s := newSite(t, cluster, func(c *config.Config) { c.Workers = 1 })
	waiter, relay, successor := s.proxy.Dial(t), cluster.Relay(cluster.Master(0)), cluster.Replicas(0)[0]
	waiter.Expect("BLPOP q 0.001", "*-1\r\n") // which leaves a connection for the next
	masterOf := func() string { return s.Do("PROXY ROUTE q").Field("master").Text }
	first := masterOf()

	relay.Silence()
	waiter.Send("BLPOP q 0")
	must(t, successor.Client().ClusterFailover(t.Context()).Err())
	harness.Eventually(t, "the new map", func() bool { return masterOf() != first })
	expectSilence(t, waiter, 150*time.Millisecond)
	relay.Resume()
	s.Expect("RPUSH q x", ":1\r\n")
	waiter.ExpectNext(harness.Array("q", "x"))
}
