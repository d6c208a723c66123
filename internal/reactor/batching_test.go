package reactor

import (
	"bytes"
	"io"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestCorkedOutputLeavesWhenUncorkedLargeOrOverdue(t *testing.T) {
	eachTransport(t, func(t *testing.T, loop *Loop, _ <-chan error) {
		client, server := connectedPair(t)
		echo := &lineEcho{}
		loop.Call(func() { echo.conn = loop.Adopt(server, echo) })
		conn := echo.conn
		for name, end := range map[string]func(){
			"uncorked": func() { loop.corkTimer.Stop(); conn.Cork(false) },
			"large":    func() { loop.corkTimer.Stop(); conn.Write(make([]byte, largestCorked)) },
			"overdue":  func() {},
		} {
			var kept bool
			var size int
			loop.Call(func() {
				before := conn.Written()
				conn.Cork(true)
				conn.Write([]byte(name))
				loop.flush()
				kept = conn.Sent() == before
				end()
				size = int(conn.Written() - before)
			})
			require.True(t, kept, name)
			got := make([]byte, size)
			_, err := io.ReadFull(client, got)
			require.NoError(t, err, name)
			require.Equal(t, name, string(got[:len(name)]))
			awaitDrained(t, loop, conn)
		}
	})
}

func awaitDrained(t *testing.T, loop *Loop, conn *Conn) {
	require.Eventually(t, func() (drained bool) {
		loop.Call(func() { drained = conn.Buffered() == 0 })
		return drained
	}, time.Minute, time.Millisecond)
}

func TestLoopDelaysOnlyWhereItPaysAndIsHarmless(t *testing.T) {
	const µs, ms = time.Microsecond, time.Millisecond
	for name, load := range map[string]struct {
		turn, work, gap, latency time.Duration
		events                   int
		want                     time.Duration
	}{
		"busy with unhurried clients": {50 * µs, 25 * µs, 2 * ms, 200 * µs, 1, shortDelay},
		"a few eager clients":         {50 * µs, 25 * µs, 200 * µs, 100 * µs, 1, 0},
		"mostly idle":                 {50 * µs, 5 * µs, 2 * ms, 200 * µs, 1, 0},
		"slow nodes":                  {50 * µs, 5 * µs, 9 * ms, 4 * ms, 1, 500 * µs},
		"very slow nodes":             {50 * µs, 5 * µs, time.Second, time.Second, 1, longDelay},
		"few requests":                {ms, 900 * µs, 9 * ms, 3 * ms, 1, 0},
		"turns that batch well":       {50 * µs, 25 * µs, 2 * ms, 200 * µs, fullTurn, 0},
	} {
		var loop Loop
		var delay time.Duration
		for now := time.Duration(0); now < 3*paceWindow; now += load.turn {
			loop.NoteRequest(load.gap)
			loop.NoteAnswer(load.latency)
			loop.pace.lastEvents = load.events
			delay = loop.pace.delayAfter(now, now+load.work)
		}
		require.Equal(t, load.want, delay, name)
		loop.pace.bytes = 1000 * heavyRequest
		require.Zero(t, loop.pace.delayAfter(4*paceWindow, 4*paceWindow), "%s, with large values", name)
	}
}

func TestStashesKeepTheirBytesInAnyOrderOfRelease(t *testing.T) {
	loop, err := New(false, nil)
	require.NoError(t, err)
	random := rand.New(rand.NewPCG(1, 2))
	var stashes [50]Stash
	var want [len(stashes)][]byte
	for step := range 20_000 {
		i := random.IntN(len(stashes))
		require.True(t, bytes.Equal(want[i], stashes[i].Bytes), "step %d", step)
		loop.Unstash(stashes[i])
		want[i] = bytes.Repeat([]byte{byte(step)}, random.IntN(largestStashed+100))
		stashes[i] = loop.Stash(want[i])
	}
	for _, stash := range stashes {
		loop.Unstash(stash)
	}
	require.Zero(t, loop.Buffers.Lent())
	require.LessOrEqual(t, len(loop.stashes.free.free), len(stashes), "blocks are reused")
}
