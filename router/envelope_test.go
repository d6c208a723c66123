package router

import (
	"context"
	"io"
	"net"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/hashicorp/go-hclog"
	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/reactor"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/topology"
)

type answers chan string

func (a answers) Answer(reply resp.Reply) { a <- string(reply) }

// A node that denies MULTI runs each command as it comes. The node is a pipe,
// because a socket would take the whole batch at once.
func TestBatchCutOffBeforeMultiIsAnsweredIsNotRepeated(t *testing.T) {
	loop, err := reactor.New(false, func(err error) { t.Error(err) })
	require.NoError(t, err)
	node, link := net.Pipe()
	dials := make(chan net.Conn, 1)
	dials <- link
	pool := backend.NewPool(t.Context(), loop, backend.Options{
		Dial: func(context.Context, string) (net.Conn, error) {
			select {
			case conn := <-dials:
				return conn, nil
			default:
				return nil, net.ErrClosed
			}
		},
		ConnectTimeout: config.Default().Timeout, FreeLeases: new(atomic.Int64), OnTrouble: func() {}, Log: hclog.NewNullLogger(),
	})
	settings := config.Default()
	r := New(loop, pool, &Shared{Watcher: topology.NewWatcher(topology.Options{Log: hclog.NewNullLogger()})}, &settings)
	r.cluster, r.owners[topology.Slot([]byte("{a}"))] = &topology.Map{}, &shard{master: pool.Node("node")}
	go loop.Run()
	defer loop.Stop()

	first, incr := resp.Command("INCR", "{a}first"), resp.Command("INCR", "{a}n")
	replies := make(answers, 3)
	loop.Call(func() {
		p := r.NewPipeline(backend.Identity{})
		for _, request := range []*resp.Request{first, incr, resp.Command("SET", "{a}large", strings.Repeat("x", 400<<10))} {
			p.Forward(r.commands.Lookup(request.Args), request, replies)
		}
	})
	expect := func(frames string) {
		got := make([]byte, len(frames))
		_, err := io.ReadFull(node, got)
		require.NoError(t, err)
		require.Equal(t, frames, string(got))
	}
	expect(string(first.Frame))
	_, err = io.WriteString(node, ":1\r\n")
	require.NoError(t, err)
	expect(string(multiRequest.Frame) + string(incr.Frame))
	require.NoError(t, node.Close())

	require.Equal(t, ":1\r\n", <-replies)
	require.Regexp(t, "^-UNKNOWN ", <-replies)
}
