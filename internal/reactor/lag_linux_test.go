package reactor

import (
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

type byteCounter struct{ bytes atomic.Int64 }

func (b *byteCounter) Received(data []byte) int { b.bytes.Add(int64(len(data))); return len(data) }
func (*byteCounter) Ended(error)                {}
func (*byteCounter) Drained()                   {}

func TestEarlierInputOfAnotherLoopIsHandledOrAwaited(t *testing.T) {
	var loops []*Loop
	for range 2 {
		loop, err := New(true, func(err error) { t.Error(err) })
		require.NoError(t, err)
		go loop.Run()
		t.Cleanup(loop.Stop)
		loops = append(loops, loop)
	}
	var earlier byteCounter
	var later *Conn
	client, server := connectedPair(t)
	loops[0].Call(func() { loops[0].Adopt(server, &earlier) })
	_, server = connectedPair(t)
	loops[1].Call(func() { later = loops[1].Adopt(server, &byteCounter{}) })

	handled := make(chan int64)
	for sent := int64(1); sent <= 1000; sent++ {
		loops[1].Post(func() {
			loops[1].Go(func(task *Task) {
				if _, err := client.Write([]byte{0}); err != nil {
					t.Error(err)
				}
				task.AwaitInput(later.Lagging(loops), loops[1].Now()+time.Minute)
				handled <- earlier.bytes.Load()
			})
		})
		require.Equal(t, sent, <-handled)
	}
	require.Eventually(t, func() (idle bool) {
		loops[1].Call(func() { idle = len(later.Lagging(loops)) == 0 })
		return idle
	}, time.Minute, time.Millisecond, "an idle loop is not to be woken")
}
