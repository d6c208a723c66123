package blocking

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
	"github.com/slotway/slotway/router/internal/core"
)

func TestAKeyWatcherTracksAlthoughAMapCameWhileItOpened(t *testing.T) {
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
	r := core.New(loop, pool, nil, &core.Shared{}, &settings)
	waits := New(r, nil, &Lines{})
	r.Background(backend.Identity{Protocol: resp.RESP3}, func(j *core.Job) {
		node := pool.Node("node")
		pool.Update(map[*backend.Node]backend.Standing{node: backend.Failed})
		waits.watcherLink(j, node)
		pool.Update(map[*backend.Node]backend.Standing{node: backend.Master})
		waits.watcherLink(j, node)
	}, nil)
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
