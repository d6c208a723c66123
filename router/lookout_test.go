package router

import (
	"context"
	"io"
	"net"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/reactor"
	"github.com/slotway/slotway/internal/resp"
)

func TestALookoutTracksAlthoughAMapCameWhileItOpened(t *testing.T) {
	const patience = 20 * time.Second
	loop, err := reactor.New(false, func(err error) { t.Error(err) })
	require.NoError(t, err)
	near, far := net.Pipe()
	var leases atomic.Int64
	leases.Store(1)
	pool := backend.NewPool(t.Context(), loop, backend.Options{
		Dial:           func(context.Context, string) (net.Conn, error) { return near, nil },
		ConnectTimeout: patience, FreeLeases: &leases, OnTrouble: func() {}, Log: hclog.NewNullLogger(),
	})
	settings := config.Default()
	New(loop, pool, &Shared{}, &settings).NewPipeline(backend.Identity{Protocol: resp.RESP3}).Start(func(j *Job) resp.Reply {
		node := pool.Node("node")
		pool.Update(map[*backend.Node]backend.Standing{node: backend.Failed})
		j.lookout(node)
		pool.Update(map[*backend.Node]backend.Standing{node: backend.Master})
		j.lookout(node)
		return nil
	}, func(resp.Reply, bool) {})
	go loop.Run()
	t.Cleanup(loop.Stop)

	require.NoError(t, far.SetDeadline(time.Now().Add(patience)))
	for _, want := range []*resp.Request{resp.Command("HELLO", "3"), trackingOnRequest} {
		got := make([]byte, len(want.Frame))
		_, err = io.ReadFull(far, got)
		require.NoError(t, err)
		require.Equal(t, string(want.Frame), string(got))
		_, err = far.Write(resp.Command("server", "redis", "version", "7.0.15").Frame)
		require.NoError(t, err)
	}
}
