package blocking

import (
	"fmt"
	"strconv"
	"testing"
	"time"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/test/harness"
)

func TestWaiterWithASlowFirstLookKeepsItsTurn(t *testing.T) {
	t.Parallel()
	cluster := harness.NewRelayedCluster(t, localcluster.Options{})
	s, relay := newSite(t, cluster), cluster.Relay(cluster.Master(0))
	arrive := func(line string) *harness.Client {
		c, before := s.proxy.Dial(t), harness.Calls(t, "llen", cluster.Master(2))
		c.Expect("PING", "+PONG\r\n")
		c.Send(line)
		harness.Eventually(t, line+" to look at {a}q", func() bool { return harness.Calls(t, "llen", cluster.Master(2)) > before })
		return c
	}
	// Each worker's links are open, so the silence holds up nothing but the look.
	for range 2 {
		s.proxy.Dial(t).Do("MGET {a} {b} {c}")
	}
	slow, quick := "BLPOP {b}none {a}q 0", "BLPOP {c}none {a}q 0"

	relay.Silence()
	earlier, later := arrive(slow), s.block(quick)
	relay.Resume()
	harness.Eventually(t, "both to block", func() bool { return blockedClients(s.Client) == "2" })
	s.Do("RPUSH {a}q 1 2")
	earlier.ExpectNext(harness.Array("{a}q", "1"))
	later.ExpectNext(harness.Array("{a}q", "2"))

	// An element that comes during the look is the earlier one's too.
	relay.Silence()
	earlier = arrive(slow)
	s.Do("RPUSH {a}q 3")
	later = arrive(quick)
	relay.Resume()
	earlier.ExpectNext(harness.Array("{a}q", "3"))
	s.Do("RPUSH {a}q 4")
	later.ExpectNext(harness.Array("{a}q", "4"))
}

func TestWaiterThatIsPassedDuringALookLeavesTheFirstElement(t *testing.T) {
	t.Parallel()
	cluster := harness.NewRelayedCluster(t, localcluster.Options{})
	s := newSite(t, cluster, func(c *config.Config) { c.Workers = 1 })
	aside, queue := cluster.Relay(cluster.Master(0)), cluster.Relay(cluster.Master(2))
	s.Expect("BLPOP {a}q {b}q {c}q 0.01", "*-1\r\n")

	aside.Silence()
	earlier, before := s.proxy.Dial(t), harness.Calls(t, "llen", cluster.Master(2))
	earlier.Send("BLPOP {b}none {a}q 0")
	harness.Eventually(t, "the first look", func() bool { return harness.Calls(t, "llen", cluster.Master(2)) > before })
	later := s.block("BLPOP {c}none {a}q 0")
	// The later one is first in line so far, and its next look is held up.
	queue.Silence()
	expectSilence(t, later, 700*time.Millisecond)
	aside.Resume()
	harness.Eventually(t, "both to block", func() bool { return blockedClients(s.Client) == "2" })
	must(t, cluster.Master(2).Client().RPush(t.Context(), "{a}q", 1, 2).Err())
	queue.Resume()
	earlier.ExpectNext(harness.Array("{a}q", "1"))
	later.ExpectNext(harness.Array("{a}q", "2"))
}

func TestBusyWorkersEmptyTheQueuesInOrderOfPriority(t *testing.T) {
	const workers, urgent = 24, 7
	s := newSite(t, harness.Shared(t))
	clients := make([]*harness.Client, workers)
	for i := range clients {
		clients[i] = s.proxy.Dial(t)
	}
	for round := range 20 {
		for i := range workers {
			s.Do(fmt.Sprint("RPUSH {a}low ", i))
		}
		for i := range urgent {
			s.Do(fmt.Sprint("RPUSH {b}high ", i))
		}
		for _, c := range clients {
			c.Send("BLPOP {c}none {b}high {a}low {b}high 0")
		}
		for _, c := range clients {
			c.Read()
		}
		if left := s.Pipeline("LLEN {b}high", "LLEN {a}low", "DEL {a}low"); left[0].Int() != 0 || left[1].Int() != urgent {
			t.Fatalf("round %d left %d urgent and %d other elements", round, left[0].Int(), left[1].Int())
		}
	}
}

func TestWaitersOnSeveralSlotsAreServedInOrderOfArrival(t *testing.T) {
	s := newSite(t, harness.Shared(t))
	var waiters []*harness.Client
	push := "RPUSH {c}q"
	for i := range 50 {
		waiters = append(waiters, s.block([]string{"BLPOP {a}q {c}q 0", "BLPOP {c}q {b}q 0", "BLPOP {b}q {a}q {c}q 0"}[i%3]))
		push += fmt.Sprint(" ", i)
	}
	s.Do(push)
	for i, c := range waiters {
		c.ExpectNext(harness.Array("{c}q", strconv.Itoa(i)))
	}
}
