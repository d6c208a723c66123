package operate

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/test/harness"
)

// shutDown starts a drain, and returns once the proxy accepts no more.
func shutDown(t *testing.T, p *harness.Proxy) (wait func() error) {
	t.Helper()
	result := make(chan error, 1)
	go func() { result <- p.Shutdown(t.Context()) }()
	harness.Eventually(t, "the listener to close", func() bool { return strings.Contains(p.Log(), "no longer accepting") })
	return func() error { return <-result }
}

// awaitCut drains the proxy, and returns once it has stopped waiting for clients to rest.
func awaitCut(t *testing.T, p *harness.Proxy) (wait func() error) {
	t.Helper()
	waiter := p.Dial(t)
	waiter.Send("BLPOP nothing 0")
	p.Dial(t).AwaitBlocked(1)
	wait = shutDown(t, p)
	require.True(t, waiter.Read().IsError())
	return wait
}

// requireCleanEnd wants the end of the stream, and not a reset.
func requireCleanEnd(t *testing.T, c *harness.Client) {
	t.Helper()
	rest, err := c.TryRead(harness.Patience)
	require.ErrorIs(t, err, io.EOF)
	require.Empty(t, rest.Raw)
}

func TestDrain(t *testing.T) {
	inParallel(t, map[string]func(*testing.T, *harness.Cluster, harness.Tweak){
		"answers exactly what ran":       drainAnswersExactlyWhatRan,
		"keeps unread replies":           drainKeepsUnreadReplies,
		"lets what is begun finish":      drainLetsWhatIsBegunFinish,
		"dismisses waiters":              drainDismissesWaiters,
		"delivers what was published":    drainDeliversWhatWasPublished,
		"drops the rest at the deadline": drainDropsTheRestAtTheDeadline,
	})
}

func drainAnswersExactlyWhatRan(t *testing.T, cluster *harness.Cluster, transport harness.Tweak) {
	p, all := cluster.Proxy(t, transport), writers(t.Name())
	var running sync.WaitGroup
	t.Cleanup(running.Wait)
	for _, w := range all {
		running.Go(func() { w.use(t.Context(), t, p.Addr()) })
	}
	awaitProgress(t, all)
	require.NoError(t, p.Shutdown(t.Context()))
	running.Wait()
	for _, w := range all {
		w.requireExactlyItsAnswered(t, cluster)
	}
}

func drainKeepsUnreadReplies(t *testing.T, cluster *harness.Cluster, transport harness.Tweak) {
	p, key, value := cluster.Proxy(t, transport), t.Name(), strings.Repeat("x", 64<<10)
	// The first client's replies fit in the kernel. The second's wait in the proxy too.
	counts := map[*harness.Client]int{p.Dial(t): 8, p.Dial(t): 200}
	for c, count := range counts {
		require.NoError(t, c.Conn.(*net.TCPConn).SetReadBuffer(128<<10))
		require.Equal(t, ok, c.DoArgs("SET", key, value).Raw)
		c.Send(slices.Repeat([]string{"GET " + key}, count)...)
	}
	wait := awaitCut(t, p)
	// A client that neither reads nor writes must outlast the wait for silence.
	time.Sleep(time.Second)
	for c, count := range counts {
		for range count {
			c.Send("DEL " + key) // too late, and would reset a closed socket
			require.True(t, c.Read().Text == value)
		}
		requireCleanEnd(t, c)
	}
	require.NoError(t, wait())
}

func drainLetsWhatIsBegunFinish(t *testing.T, cluster *harness.Cluster, transport harness.Tweak) {
	p, key := cluster.Proxy(t, transport, trusting("127.0.0.1")), t.Name()
	idle, silent, inMulti, watching, halfway := p.Dial(t), p.Dial(t), p.Dial(t), p.Dial(t), p.Dial(t)
	idle.Expect("PING", pong)
	inMulti.Expect("MULTI", ok)
	watching.Expect("WATCH {"+key+"}other", ok)
	increment := harness.Encode("INCR " + key)
	halfway.SendRaw(harness.Encode("PING") + increment[:10])
	halfway.ExpectNext(pong)

	wait := awaitCut(t, p)
	requireCleanEnd(t, idle)
	require.Empty(t, silent.ReadUntilClosed())
	halfway.SendRaw(increment[10:])
	halfway.ExpectNext(":1\r\n")
	requireCleanEnd(t, halfway)
	watching.Expect("MULTI", ok)
	for i, c := range []*harness.Client{inMulti, watching} {
		c.Expect("INCR "+key, "+QUEUED\r\n")
		c.Expect("EXEC", fmt.Sprintf("*1\r\n:%d\r\n", i+2))
		requireCleanEnd(t, c)
	}
	require.NoError(t, wait())
}

func drainDismissesWaiters(t *testing.T, cluster *harness.Cluster, transport harness.Tweak) {
	p, key := cluster.Proxy(t, transport), t.Name()
	waits := []string{"BLPOP {a}" + key + " 0", "BLPOP {a}" + key + " {b}" + key + " 0", "XREAD BLOCK 0 STREAMS " + key + " $", "WAIT 5 0"}
	var waiters []*harness.Client
	for _, line := range waits {
		c := p.Dial(t)
		c.Send(line, "PING")
		waiters = append(waiters, c)
	}
	p.Dial(t).AwaitBlocked(len(waits))
	require.NoError(t, p.Shutdown(t.Context()))
	for _, c := range waiters {
		c.ExpectNext("-UNAVAILABLE the proxy is shutting down; the command did not run\r\n", pong)
		requireCleanEnd(t, c)
	}
	c := cluster.Proxy(t).Dial(t)
	c.Expect("RPUSH {a}"+key+" job", ":1\r\n")
	c.Expect("LLEN {a}"+key, ":1\r\n")
}

func drainDeliversWhatWasPublished(t *testing.T, cluster *harness.Cluster, transport harness.Tweak) {
	var relays []*harness.Relay
	p := cluster.Proxy(t, transport, func(cfg *config.Config) {
		for _, addr := range cluster.Addrs() {
			relay := harness.NewRelay(t, addr)
			relays, cfg.Backend.AddressMap = append(relays, relay), append(cfg.Backend.AddressMap, addr+"="+relay.Addr())
		}
	})
	c, channel := p.Dial(t), t.Name()
	c.Do("SUBSCRIBE " + channel)
	for _, relay := range relays {
		relay.Delay(100 * time.Millisecond) // the message is on its way when the drain begins
	}
	cluster.OnAll(t, "PUBLISH "+channel+" last")
	require.NoError(t, p.Shutdown(t.Context()))
	c.ExpectNext(harness.Array("message", channel, "last"))
}

func drainDropsTheRestAtTheDeadline(t *testing.T, cluster *harness.Cluster, transport harness.Tweak) {
	p := cluster.Proxy(t, transport, func(cfg *config.Config) { cfg.Drain.Timeout = 100 * time.Millisecond })
	c := p.Dial(t)
	c.Pipeline("MULTI", "INCR "+t.Name())
	require.ErrorIs(t, p.Shutdown(t.Context()), context.DeadlineExceeded)
	require.Empty(t, c.ReadUntilClosed())
	cluster.Proxy(t).Dial(t).Expect("EXISTS "+t.Name(), ":0\r\n")
}

func TestSIGTERMMakesUnreadyFirst(t *testing.T) {
	file := write(t, t.TempDir()+"/slotway.yaml", "drain: {delay: 1h}")
	p := serve(t, "--seeds", seedsOf(harness.Shared(t)), "--config", file)
	awaitStatus := func(want int) {
		harness.Eventually(t, fmt.Sprint("/readyz to give ", want), func() bool {
			status, _ := harness.Get(t, "http://"+p.admin+"/readyz")
			return status == want
		})
	}
	awaitStatus(http.StatusOK)
	p.Signal(t, syscall.SIGTERM)
	awaitStatus(http.StatusServiceUnavailable)
	p.Signal(t, syscall.SIGHUP)
	status, _ := harness.Get(t, "http://"+p.admin+"/healthz")
	require.Equal(t, http.StatusOK, status)
	harness.Dial(t, p.addr).Expect("SET a 1", ok)

	p.Signal(t, syscall.SIGTERM)
	require.Zero(t, p.Wait(t))
}

func TestSIGTERMExitsZeroByTheDeadline(t *testing.T) {
	file, path := write(t, t.TempDir()+"/slotway.yaml", "drain: {timeout: 200ms}"), socketPath(t)
	p := serve(t, "--seeds", seedsOf(harness.Shared(t)), "--config", file, "--listen", "127.0.0.1:0,unix:"+path)
	harness.Dial(t, path).Expect("MULTI", ok)
	p.Signal(t, syscall.SIGTERM)
	require.Zero(t, p.Wait(t))
	require.Contains(t, p.Output(), "ran out of time")
	require.NoFileExists(t, path)
}
