package blocking

import (
	"context"
	"fmt"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/test/harness"
)

var waits = []string{"BLPOP {b}q 0", "BLPOP {a}q {b}q 0"}

func TestWaiterThatLeavesTakesNothing(t *testing.T) {
	cluster := harness.Shared(t)
	s := newSite(t, cluster)
	for _, line := range waits {
		s.Do("DEL {b}q")
		waiter := s.block(line)
		waiter.Send("SET behind 1")
		waiter.CloseWrite()
		if heard := waiter.ReadUntilClosed(); heard != "" {
			t.Errorf("%s: a client that left heard %q", line, heard)
		}
		s.block(line).Close()
		s.awaitNoneBlocked()
		awaitBlockedOn(t, cluster.Master(0), "0")
		s.Do("RPUSH {b}q 1")
		s.Expect("EXISTS {b}q behind", ":1\r\n")
	}
}

func TestWaitOutlastsTheCommandTimeout(t *testing.T) {
	s := newSite(t, harness.Shared(t), func(c *config.Config) { c.Timeout = time.Second })
	one, several := s.block("BLPOP {b}q 0"), s.block("BLPOP {a}q {c}q 0")
	expectSilence(t, one, 2200*time.Millisecond)
	s.Pipeline("RPUSH {b}q 1", "RPUSH {c}q 2")
	one.ExpectNext(harness.Array("{b}q", "1"))
	several.ExpectNext(harness.Array("{c}q", "2"))
}

func TestClientUnblock(t *testing.T) {
	s := newSite(t, harness.Shared(t))
	for range 2 { // on either worker
		c := s.proxy.Dial(t)
		unblock := "CLIENT UNBLOCK " + c.Do("CLIENT ID").Text
		s.Expect(unblock, ":0\r\n")
		c.Pipeline("SET k v", "WAIT 1 0")
		for line, timedOut := range map[string]string{waits[0]: "*-1\r\n", waits[1]: "*-1\r\n", "XREAD BLOCK 0 STREAMS x $": "*-1\r\n", "WAIT 2 0": ":1\r\n"} {
			block(t, s.Client, c, line)
			s.Expect(unblock, ":1\r\n")
			c.ExpectNext(timedOut)
			block(t, s.Client, c, line)
			s.Expect(unblock+" error", ":1\r\n")
			c.ExpectNext("-UNBLOCKED client unblocked via CLIENT UNBLOCK\r\n")
		}
	}
}

func TestShutdownDoesNotWaitForWaiters(t *testing.T) {
	s := newSite(t, harness.Shared(t))
	s.block(waits[0])
	s.block(waits[1])
	ctx, cancel := context.WithTimeout(t.Context(), harness.Patience)
	defer cancel()
	must(t, s.proxy.Shutdown(ctx))
}

func TestLeasesRunOutWithAClearError(t *testing.T) {
	s := newSite(t, harness.Shared(t), func(c *config.Config) { c.Limits.Leases, c.Workers = 1, 1 })
	s.block("BLPOP held 0")
	s.ExpectError("BLPOP q 0", "UNAVAILABLE too many private connections")
	several := s.block("BLPOP {a}q {b}q 0")
	s.Do("RPUSH {b}q 1")
	several.ExpectNext(harness.Array("{b}q", "1"))
}

func nodeCalls(t *testing.T, cluster *harness.Cluster, names ...string) (sum int) {
	for _, name := range names {
		sum += harness.Calls(t, name, cluster.Masters()...)
	}
	return sum
}

func TestIdleWorkersDoNotStampede(t *testing.T) {
	const workers, queues, pushes = 200, 3, 20
	cluster := harness.Shared(t)
	s := newSite(t, cluster)
	var idle []*harness.Client
	for range workers {
		idle = append(idle, s.block("BRPOP {a}q {b}q {c}q 0"))
	}
	began, before := time.Now(), nodeCalls(t, cluster, "llen", "rpop")
	expectSilence(t, idle[0], time.Second)
	whileIdle := nodeCalls(t, cluster, "llen", "rpop") - before
	for i := range pushes {
		s.Do(fmt.Sprint("LPUSH {c}q ", i))
		idle[i].ExpectNext(harness.Array("{c}q", strconv.Itoa(i)))
	}
	spent := nodeCalls(t, cluster, "llen", "rpop") - before
	t.Logf("node commands: %d in an idle second, %d for %d pushes", whileIdle, spent-whileIdle, pushes)
	rechecks := int(time.Since(began)/(500*time.Millisecond)) + 1
	if allowed := pushes*(3*queues+1) + rechecks*queues; spent > allowed {
		t.Errorf("%d pushes cost %d node commands, want at most %d", pushes, spent, allowed)
	}
}

func TestPushIsAnnouncedByTheNode(t *testing.T) {
	cluster := harness.Shared(t)
	s := newSite(t, cluster)
	s.block("BLPOP {a}q {b}q 0")
	for _, master := range []*localcluster.Node{cluster.Master(0), cluster.Master(2)} {
		node := harness.Dial(t, master.Addr())
		harness.Eventually(t, "the key to be tracked", func() bool {
			return harness.InfoFields(node.Do("INFO stats").Text)["tracking_total_keys"] == "1"
		})
	}
}

func TestUserWithFewRightsStillWaitsAndFollows(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{})
	cluster.OnAll(t, "ACL SETUSER worker on >pw ~*q +@list +asking")
	s := newSite(t, cluster)
	var waiters []*harness.Client
	for _, line := range []string{"BLPOP {b}q 0", "BLPOP {a}q {c}q 0"} {
		c := s.proxy.Dial(t)
		c.Expect("AUTH worker pw", "+OK\r\n")
		c.ExpectError("BLPOP {a}q forbidden 0", "NOPERM")
		waiters = append(waiters, block(t, s.Client, c, line))
	}
	expectSilence(t, waiters[0], 1300*time.Millisecond)
	_, err := cluster.BeginMove(t.Context(), cluster.Slot(t, "{b}"), cluster.Master(1))
	must(t, err)
	s.Pipeline("RPUSH {b}q 1", "RPUSH {c}q 2")
	waiters[0].ExpectNext(harness.Array("{b}q", "1"))
	waiters[1].ExpectNext(harness.Array("{c}q", "2"))
}

func TestEveryElementIsDeliveredOnceWhileSlotsMove(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{})
	s := newSite(t, cluster)
	lines := []string{"BLPOP {a}q 0", "BLPOP {a}q {a}r 0.05", "BLPOP {a}r {b}q 0", "BRPOP {b}q {a}q {a}r 0.02", "BLPOP {b}q 0.03"}
	var mu sync.Mutex
	delivered := map[string]int{}
	var workers sync.WaitGroup
	var clients []*harness.Client
	for i := range 2 * len(lines) {
		c := s.proxy.Dial(t)
		clients = append(clients, c)
		workers.Go(func() {
			for c.TrySendRaw(harness.Encode(lines[i%len(lines)])) == nil {
				reply, err := c.TryRead(harness.Patience)
				switch {
				case err != nil:
					return
				case reply.IsError():
					t.Errorf("%s: %v", lines[i%len(lines)], reply)
				case !reply.Null:
					mu.Lock()
					delivered[reply.Elems[1].Text]++
					mu.Unlock()
				}
			}
		})
	}
	mover, pushed := cluster.KeepMoving(t, "{a}", "{b}"), 0
	for ; mover.Moves() < 12 || pushed < 500; pushed++ {
		if reply := s.Do(fmt.Sprint("RPUSH ", []string{"{a}q", "{a}r", "{b}q"}[pushed%3], " ", pushed)); reply.IsError() {
			t.Fatal(reply)
		}
	}
	mover.Stop()
	harness.Eventually(t, "every element", func() bool {
		mu.Lock()
		defer mu.Unlock()
		return len(delivered) == pushed
	})
	for _, c := range clients {
		c.Close()
	}
	workers.Wait()
	for element, times := range delivered {
		if times != 1 {
			t.Errorf("%s was delivered %d times", element, times)
		}
	}
	s.awaitNoneBlocked()
}

// A user who may not run CLIENT UNBLOCK waits a second at a time. Starting each
// wait at the source would leave a gap, in which a later waiter is served first.
func TestASlicedWaitStaysOnTheNodeThatImportsItsSlot(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{Shards: 2})
	cluster.OnAll(t, "ACL SETUSER worker on >pw ~* +@list +asking")
	slot := cluster.Slot(t, "b")
	source, target := cluster.Master(0), cluster.Master(1)
	_, err := cluster.BeginMove(t.Context(), slot, target)
	must(t, err)
	s := newSite(t, cluster)
	waiter := s.proxy.Dial(t)
	waiter.Expect("AUTH worker pw", "+OK\r\n")
	waiter.Send("BLPOP b 0")
	harness.Eventually(t, "a second slice", func() bool { return harness.Calls(t, "blpop", target) >= 2 })

	s.Expect("RPUSH b x", ":1\r\n")
	waiter.ExpectNext("*2\r\n$1\r\nb\r\n$1\r\nx\r\n")
	require.Contains(t, harness.InfoFields(harness.Dial(t, source.Addr()).Do("INFO commandstats").Text)["cmdstat_blpop"], "rejected_calls=1,")
}
