package backend

import (
	"context"
	"io"
	"net"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/slotway/slotway/internal/resp"
)

func TestAskHearsOneOutcomeAndNeverAtOnce(t *testing.T) {
	onFakeClock(t, func(t *testing.T, pool *Pool, sleep func(time.Duration)) {
		pool.options.Dial = func(context.Context, string) (net.Conn, error) {
			near, far := net.Pipe()
			go func() { // a node that answers once
				_, _ = io.ReadFull(far, make([]byte, len(pingRequest.Frame)))
				_, _ = far.Write(resp.Pong)
				_, _ = io.Copy(io.Discard, far)
			}()
			return near, nil
		}
		link, _ := pool.Acquire(Identity{}).Lease(pool.Node("node"))
		var heard []any
		ask := func() {
			before := len(heard)
			link.Ask(pingRequest, func(reply resp.Reply, cause error) { heard = append(heard, string(reply), cause) })
			assert.Len(t, heard, before)
			sleep(time.Second)
		}
		ask()
		ask()
		link.Close()
		ask()
		assert.Equal(t, []any{"+PONG\r\n", nil, "", errClosed, "", errClosed}, heard)
	})
}
