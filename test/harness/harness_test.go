package harness

import (
	"bufio"
	"io"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/internal/localcluster"
)

func TestMain(m *testing.M) { Main(m) }

func parse(raw string) (Reply, error) { return readReply(bufio.NewReader(strings.NewReader(raw))) }

func TestSplit(t *testing.T) {
	require.Equal(t, []string{"SET", "", `x "y`, "\x00\r\n\xff", "it's"}, Split(` SET ''  'x "y' "\x00\r\n\xff" it's`))
	require.Panics(t, func() { Split("GET 'a") })
	require.Panics(t, func() { Split(`GET "a`) })
}

func TestRepliesAreReadExactly(t *testing.T) {
	for _, raw := range []string{
		"+OK\r\n", "_\r\n", "$-1\r\n", "*-1\r\n", "*0\r\n", "$0\r\n\r\n", "$2\r\n\r\n\r\n", "=5\r\ntxt:a\r\n",
		">2\r\n#t\r\n~1\r\n,1.5\r\n", "%1\r\n(1\r\n-ERR\r\n", "|1\r\n+a\r\n+b\r\n:1\r\n",
	} {
		reply, err := parse(raw + "+next\r\n")
		require.NoError(t, err)
		require.Equal(t, raw, reply.Raw)
		for size := range len(raw) {
			reply, err := parse(raw[:size])
			require.Error(t, err)
			require.Equal(t, raw[:size], reply.Raw)
		}
	}
	for _, raw := range []string{"+OK\n", "$1\r\nab\r\n", "$-2\r\n", "?1\r\n"} {
		_, err := parse(raw)
		require.Error(t, err, raw)
	}
}

func TestSortingKeepsPairsTogether(t *testing.T) {
	reply, err := parse(Array("b", "1", "a", "2"))
	require.NoError(t, err)
	require.Equal(t, Array("1", "2", "a", "b"), reply.sorted(1))
	require.Equal(t, Array("a", "2", "b", "1"), reply.sorted(2))
}

func TestRelayMisbehavesOnRequest(t *testing.T) {
	relay := NewRelay(t, Oracle(t).Addr())
	client := Dial(t, relay.Addr())
	client.Expect("SET k value", "+OK\r\n")

	relay.Silence()
	client.Send("PING")
	_, err := client.TryRead(50 * time.Millisecond)
	require.ErrorIs(t, err, os.ErrDeadlineExceeded)
	relay.Resume()
	client.ExpectNext("+PONG\r\n")

	relay.Delay(30 * time.Millisecond)
	sent := time.Now()
	client.Expect("PING", "+PONG\r\n")
	require.GreaterOrEqual(t, time.Since(sent), 30*time.Millisecond)

	relay.CutAfter(6)
	client.Send("GET k")
	require.Equal(t, "$5\r\nva", client.ReadUntilClosed())

	client = Dial(t, relay.Addr())
	client.Expect("GET k", Bulk("value"))
	relay.Cut()
	_, err = client.TryRead(Patience)
	require.ErrorIs(t, err, io.EOF)
	require.Equal(t, 2, relay.Accepted())
}

func TestRelayedNodesAnnounceTheirRelays(t *testing.T) {
	cluster := NewRelayedCluster(t, localcluster.Options{Replicas: 1})
	client := Dial(t, cluster.Seeds()[0])
	client.Expect("GET {c}", "-MOVED 7365 "+cluster.Relay(cluster.Master(1)).Addr()+"\r\n")
	client.Expect("SET {b} 1", "+OK\r\n")
	require.Equal(t, 1, Errors(t, "MOVED", cluster.Nodes()...))
	require.Equal(t, 1, Calls(t, "set", cluster.Masters()...))

	mover := cluster.KeepMoving(t, "{b}", "{c}")
	Eventually(t, "slots to move", func() bool { return mover.Moves() >= 20 })
	mover.Stop()
	Dial(t, cluster.Owner(cluster.Slot(t, "{b}")).Addr()).Expect("GET {b}", Bulk("1"))
}
