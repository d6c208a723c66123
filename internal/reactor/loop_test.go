package reactor

import (
	"bytes"
	"io"
	"math/rand/v2"
	"net"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func eachTransport(t *testing.T, test func(t *testing.T, loop *Loop, panics <-chan error)) {
	for name, native := range map[string]bool{"native": true, "goroutines": false} {
		t.Run(name, func(t *testing.T) {
			panics := make(chan error, 1)
			loop, err := New(native, func(err error) { panics <- err })
			require.NoError(t, err)
			go loop.Run()
			t.Cleanup(loop.Stop)
			test(t, loop, panics)
		})
	}
}

// lineEcho returns whole lines, and closes once the peer has sent its last.
type lineEcho struct {
	conn  *Conn
	ended bool
}

func (e *lineEcho) Received(data []byte) int {
	if bytes.HasPrefix(data, []byte("panic")) {
		panic("asked to")
	}
	if bytes.IndexByte(data, '\n') < 0 { // far quicker than the search below, on a long line
		return 0
	}
	lines := data[:bytes.LastIndexByte(data, '\n')+1]
	e.conn.Write(lines)
	return len(lines)
}

func (e *lineEcho) Ended(error) {
	e.ended = true
	e.Drained()
}

func (e *lineEcho) Drained() {
	if e.ended && e.conn.Buffered() == 0 {
		e.conn.Close()
	}
}

func connectedPair(t *testing.T) (*net.TCPConn, net.Conn) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	client, err := net.Dial("tcp", listener.Addr().String())
	require.NoError(t, err)
	t.Cleanup(func() { _ = client.Close() })
	require.NoError(t, client.SetDeadline(time.Now().Add(time.Minute)))
	server, err := listener.Accept()
	require.NoError(t, err)
	require.NoError(t, listener.Close())
	return client.(*net.TCPConn), server
}

func dialEcho(t *testing.T, loop *Loop) *net.TCPConn {
	client, server := connectedPair(t)
	loop.Call(func() {
		echo := &lineEcho{}
		echo.conn = loop.Adopt(server, echo)
	})
	return client
}

func TestBytesSurviveBufferingAndBuffersComeBack(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	var sent []byte
	for len(sent) < 12<<20 {
		line := bytes.Repeat([]byte{byte('A' + random.IntN(26))}, random.IntN(1<<random.IntN(22)))
		sent = append(append(sent, line...), '\n')
	}
	eachTransport(t, func(t *testing.T, loop *Loop, _ <-chan error) {
		client := dialEcho(t, loop)
		_, err := client.Write(sent)
		require.NoError(t, err)
		require.NoError(t, client.CloseWrite())
		echoed, err := io.ReadAll(client)
		require.NoError(t, err)
		require.True(t, bytes.Equal(sent, echoed), "sent %d bytes, got %d other ones", len(sent), len(echoed))
		var lent int64
		loop.Call(func() { lent = loop.Buffers.Lent() })
		require.Zero(t, lent)
	})
}

func TestPanicCostsOneConnection(t *testing.T) {
	eachTransport(t, func(t *testing.T, loop *Loop, panics <-chan error) {
		victim, bystander := dialEcho(t, loop), dialEcho(t, loop)
		_, err := victim.Write([]byte("panic\n"))
		require.NoError(t, err)
		require.ErrorContains(t, <-panics, "asked to")
		_, err = victim.Read(make([]byte, 1))
		require.ErrorIs(t, err, io.EOF)

		_, err = bystander.Write([]byte("\n"))
		require.NoError(t, err)
		_, err = io.ReadFull(bystander, make([]byte, 1))
		require.NoError(t, err)
	})
}

func TestTasksWaitWithoutBlockingTheLoop(t *testing.T) {
	eachTransport(t, func(t *testing.T, loop *Loop, _ <-chan error) {
		var steps []string
		finished := make(chan struct{})
		loop.Post(func() {
			waiter := loop.Go(func(task *Task) {
				if !task.WaitUntil(loop.Now()+time.Millisecond, func() bool { return false }) {
					task.Wait(func() bool { return len(steps) == 2 })
				}
				steps = append(steps, "woken")
				close(finished)
			})
			loop.Go(func(task *Task) {
				var result string
				task.Offload(func() { result = "offloaded" })
				steps = append(steps, result)
				task.Sleep(time.Millisecond)
				steps = append(steps, "slept")
				waiter.Wake()
			})
		})
		<-finished
		require.Equal(t, []string{"offloaded", "slept", "woken"}, steps)
	})
}

func TestStopUnwindsWaitingTasks(t *testing.T) {
	eachTransport(t, func(t *testing.T, loop *Loop, _ <-chan error) {
		unwound, waiting := false, make(chan struct{})
		loop.Post(func() {
			loop.Go(func(task *Task) {
				defer func() { unwound = true }()
				close(waiting)
				task.Wait(func() bool { return false })
			})
		})
		<-waiting
		loop.Stop()
		require.True(t, unwound)
		require.False(t, loop.Post(func() {}))
	})
}
