package reactor

import (
	"errors"
	"io"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// touchy echoes, and panics in the method that it is named after.
type touchy struct {
	conn *Conn
	name string
}

func (h *touchy) Received(data []byte) int { h.conn.Write(data); return len(data) }
func (h *touchy) Drained()                 { h.reached("Drained") }

func (h *touchy) Ended(err error) {
	if !errors.Is(err, ErrPanic) {
		h.reached("Ended")
	}
}

func (h *touchy) reached(method string) {
	if method == h.name {
		panic("in " + method)
	}
}

func TestPanicAfterTheInputClosesTheConnection(t *testing.T) {
	eachTransport(t, func(t *testing.T, loop *Loop, panics <-chan error) {
		for _, method := range []string{"Drained", "Ended"} {
			client, server := connectedPair(t)
			loop.Call(func() {
				handler := &touchy{name: method}
				handler.conn = loop.Adopt(server, handler)
			})
			_, err := client.Write([]byte("x"))
			require.NoError(t, err)
			require.NoError(t, client.CloseWrite())
			require.ErrorContains(t, <-panics, "in "+method)
			_, err = io.ReadAll(client)
			require.NoError(t, err)
		}
	})
}

func TestRemainderDoesNotPinALargeInputBuffer(t *testing.T) {
	eachTransport(t, func(t *testing.T, loop *Loop, _ <-chan error) {
		client := dialEcho(t, loop)
		const size = 8 << 20
		_, err := client.Write(append(make([]byte, size), "\nremainder"...))
		require.NoError(t, err)
		_, err = io.CopyN(io.Discard, client, size+1)
		require.NoError(t, err)
		// The echo's own buffer is lent until the loop hears that it has been written.
		require.Eventually(t, func() (returned bool) {
			loop.Call(func() { returned = loop.Buffers.Lent() < size/4 })
			return returned
		}, time.Minute, time.Millisecond)
	})
}
