package harness

import (
	"context"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/internal/infotext"
	"github.com/slotway/slotway/internal/localcluster"
)

// Cluster is a local cluster with shortcuts for tests.
type Cluster struct {
	*localcluster.Cluster
	opts   localcluster.Options
	relays sync.Map // a node's address to its *Relay
}

var sharedCluster = sync.OnceValues(func() (*Cluster, error) {
	c := &Cluster{opts: localcluster.Options{Replicas: 1}}
	var err error
	if c.Cluster, err = localcluster.Start(context.Background(), c.opts); err == nil {
		onExit(c.Close)
	}
	return c, err
})

var sharedOracle = sync.OnceValues(func() (*localcluster.Standalone, error) {
	server, err := localcluster.StartStandalone(context.Background(), localcluster.Options{})
	if err == nil {
		onExit(server.Close)
	}
	return server, err
})

// Shared flushes and returns the package's cluster: three masters, each with a
// replica.
func Shared(t testing.TB) *Cluster {
	t.Helper()
	c, err := sharedCluster()
	require.NoError(t, err)
	c.Flush(t)
	return c
}

// Oracle flushes and returns the package's standalone server.
func Oracle(t testing.TB) *localcluster.Standalone {
	t.Helper()
	server, err := sharedOracle()
	require.NoError(t, err)
	require.NoError(t, server.Client().FlushAll(t.Context()).Err())
	return server
}

// NewCluster starts a cluster for this test alone.
func NewCluster(t testing.TB, opts localcluster.Options) *Cluster {
	t.Helper()
	c := &Cluster{opts: opts}
	c.start(t)
	return c
}

// NewRelayedCluster is NewCluster with a relay before each node. Nodes announce
// their relays, so proxies go through them, as do replicas to their masters.
func NewRelayedCluster(t testing.TB, opts localcluster.Options) *Cluster {
	t.Helper()
	c := &Cluster{opts: opts}
	c.startRelayed(t, nil)
	return c
}

func (c *Cluster) startRelayed(t testing.TB, standIn StandIn) {
	t.Helper()
	c.opts.Announce = func(addr string) (int, error) {
		relay, err := listenRelay(t, addr, standIn)
		if err != nil {
			return 0, err
		}
		c.relays.Store(addr, relay)
		return relay.listener.Addr().(*net.TCPAddr).Port, nil
	}
	c.start(t)
}

func (c *Cluster) start(t testing.TB) {
	t.Helper()
	var err error
	c.Cluster, err = localcluster.Start(t.Context(), c.opts)
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, c.Close()) })
}

// NewOracle starts a standalone server for this test alone.
func NewOracle(t testing.TB, opts localcluster.Options) *localcluster.Standalone {
	t.Helper()
	server, err := localcluster.StartStandalone(t.Context(), opts)
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, server.Close()) })
	return server
}

// Relay is the relay before a node of a NewRelayedCluster, else nil.
func (c *Cluster) Relay(n *localcluster.Node) *Relay {
	if relay, ok := c.relays.Load(n.Addr()); ok {
		return relay.(*Relay)
	}
	return nil
}

// Seeds lists the addresses that the nodes announce.
func (c *Cluster) Seeds() []string {
	seeds := c.Addrs()
	for i, n := range c.Nodes() {
		if relay := c.Relay(n); relay != nil {
			seeds[i] = relay.Addr()
		}
	}
	return seeds
}

// Flush deletes every key.
func (c *Cluster) Flush(t testing.TB) {
	t.Helper()
	require.NoError(t, c.DoMasters(t.Context(), "FLUSHALL"))
}

// OnAll runs a command line directly on every live node.
func (c *Cluster) OnAll(t testing.TB, line string) {
	t.Helper()
	require.NoError(t, c.DoAll(t.Context(), Split(line)...), line)
}

// Slot is a key's slot, according to the servers.
func (c *Cluster) Slot(t testing.TB, key string) int {
	t.Helper()
	slot, err := c.KeySlot(t.Context(), key)
	require.NoError(t, err)
	return slot
}

// Move moves a key's slot to a shard.
func (c *Cluster) Move(t testing.TB, key string, shard int) {
	t.Helper()
	require.NoError(t, c.MoveSlot(t.Context(), c.Slot(t, key), c.Master(shard)))
}

// KeepMoving passes the keys' slots from master to master in the background,
// until Stop or the end of the test. Where the servers can, each second round
// is by atomic migration.
func (c *Cluster) KeepMoving(t testing.TB, keys ...string) *Mover {
	t.Helper()
	var slots []int
	for _, key := range keys {
		slots = append(slots, c.Slot(t, key))
	}
	stopped, stop := context.WithCancel(context.Background())
	m := &Mover{stop: stop}
	m.running.Go(func() {
		for i := 0; stopped.Err() == nil; i++ {
			slot, masters := slots[i%len(slots)], c.Masters()
			to := masters[(slices.Index(masters, c.Owner(slot))+1)%len(masters)]
			// A move is never interrupted, which would leave its slot open.
			var err error
			if round := i / len(slots); round%2 == 1 && localcluster.MigratesAtomically(c.Owner(slot), to) {
				err = c.MoveAtomically(context.Background(), to, slot)
			} else {
				err = c.MoveSlot(context.Background(), slot, to)
			}
			if !assert.NoError(t, err) {
				return
			}
			m.moves.Add(1)
			time.Sleep(moverPause)
		}
	})
	t.Cleanup(m.Stop)
	return m
}

// moverPause lets requests meet a slot at rest as well as in motion.
const moverPause = 10 * time.Millisecond

// Mover moves slots in the background.
type Mover struct {
	stop    context.CancelFunc
	running sync.WaitGroup
	moves   atomic.Int64
}

// Moves counts the completed moves. Loop on it to be sure that a load met some.
func (m *Mover) Moves() int { return int(m.moves.Load()) }

// Stop waits for the current move and starts no other.
func (m *Mover) Stop() {
	m.stop()
	m.running.Wait()
}

// Calls sums how often the nodes have run a command, named in lower case. The
// name "cluster" covers "cluster|slots" and its other subcommands. Refused
// calls do not count.
func Calls(t testing.TB, command string, nodes ...*localcluster.Node) int {
	t.Helper()
	return sumStats(t, "commandstats", "cmdstat_"+command, nodes)
}

// AwaitProbes calls read again and again, until proxies have looked at a node's
// state a few times.
func AwaitProbes(t testing.TB, node *localcluster.Node, read func()) {
	t.Helper()
	goal := Calls(t, "info", node) + 9 // a probe takes up to three
	Eventually(t, "probes of "+node.Addr(), func() bool {
		read()
		goal++ // for this condition's own INFO
		return Calls(t, "info", node) > goal
	})
}

// Errors sums how often the nodes have answered with an error code, such as "MOVED".
func Errors(t testing.TB, code string, nodes ...*localcluster.Node) int {
	t.Helper()
	return sumStats(t, "errorstats", "errorstat_"+code, nodes)
}

// sumStats adds up the first figure of lines like "cmdstat_get:calls=2,usec=9".
func sumStats(t testing.TB, section, name string, nodes []*localcluster.Node) (sum int) {
	t.Helper()
	for _, n := range nodes {
		info, err := n.Client().Info(context.Background(), section).Result()
		require.NoError(t, err)
		for field, value := range InfoFields(info) {
			if field == name || strings.HasPrefix(field, name+"|") {
				first, _, _ := strings.Cut(value[strings.IndexByte(value, '=')+1:], ",")
				count, err := strconv.Atoi(first)
				require.NoError(t, err)
				sum += count
			}
		}
	}
	return sum
}

// InfoFields parses the text of an INFO reply.
func InfoFields(info string) map[string]string { return infotext.Fields(info) }
