package backend

import (
	"context"
	"net"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/internal/reactor"
	"github.com/slotway/slotway/internal/resp"
)

const patience = 20 * time.Second

// deafPool has one lease to give, and nodes that take a connection and read nothing.
func deafPool(t *testing.T) (*Pool, *reactor.Loop) {
	loop, err := reactor.New(false, func(err error) { t.Error(err) })
	require.NoError(t, err)
	options := Options{
		Dial: func(context.Context, string) (net.Conn, error) {
			near, _ := net.Pipe()
			return near, nil
		},
		ConnectTimeout: patience,
		FreeLeases:     new(atomic.Int64),
		OnTrouble:      func() {},
		Log:            hclog.NewNullLogger(),
	}
	options.FreeLeases.Store(1)
	pool := NewPool(t.Context(), loop, options)
	go loop.Run()
	t.Cleanup(loop.Stop)
	return pool, loop
}

func TestARecalledStallProbeGivesUpItsLease(t *testing.T) {
	pool, loop := deafPool(t)
	loop.Call(func() {
		node := pool.Node("node")
		pool.Update(map[*Node]Standing{node: Master})
		pool.Acquire(Identity{Protocol: resp.RESP2}).Link(node, false).probeStall()
		assert.Zero(t, pool.options.FreeLeases.Load())
		pool.Update(map[*Node]Standing{node: Secondary})
		assert.EqualValues(t, 1, pool.options.FreeLeases.Load())
	})
}

// upload is a large request, which tells on failing whether it was sent.
type upload chan bool

func (upload) Encode(out *reactor.Conn) int {
	out.Write(make([]byte, 2<<20))
	return 1
}

func (upload) Replied(resp.Reply) {}

func (u upload) Failed(_ error, sent bool) { u <- sent }

func TestTheRestOfAnAbandonedRequestIsNotSent(t *testing.T) {
	pool, loop := deafPool(t)
	var link *Link
	var first Ticket
	next := make(upload, 1)
	loop.Call(func() {
		link, _ = pool.Acquire(Identity{}).Lease(pool.Node("node"))
		link.Prompt = true
		first = link.Send(make(upload, 1))
		link.Send(next)
	})
	require.Eventually(t, func() (written bool) {
		loop.Call(func() { written = link.Written(first) })
		return written
	}, patience, time.Millisecond)

	loop.Call(func() { link.Abandon(first) })
	select {
	case sent := <-next:
		require.False(t, sent, "the request behind it may go on another link")
	case <-time.After(patience):
		t.Fatal("the link is still open")
	}
}
