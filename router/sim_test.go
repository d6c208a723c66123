package router_test

import (
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/reactor"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router"
	"github.com/slotway/slotway/topology"
)

// simulation is a real router, pool and loop between simulated clients and nodes,
// on synctest's clock. The test does one thing, then calls settle to see what follows.
type simulation struct {
	t        *testing.T
	loop     *reactor.Loop
	router   *router.Router
	settings config.Config
	nodes    map[nodeName]*node

	arrivals mailbox[arrival]
	answers  mailbox[answer]
}

// simulate runs test in a new simulation, which starts with firstLayout.
func simulate(t *testing.T, test func(*simulation)) {
	synctest.Test(t, func(t *testing.T) {
		// The reactor's clock starts at a real time, which is in the bubble's future.
		time.Sleep(time.Second - reactor.Clock(time.Now()))
		loop, err := reactor.New(false, func(err error) { t.Error(err) })
		require.NoError(t, err)
		s := &simulation{t: t, loop: loop, settings: config.Default(), nodes: map[nodeName]*node{}}
		for _, name := range nodeNames {
			s.nodes[name] = &node{name: name, arrivals: &s.arrivals}
		}
		options := backend.Options{
			Dial:           s.dial,
			ConnectTimeout: s.settings.Backend.ConnectTimeout,
			FreeLeases:     new(atomic.Int64),
			Busy:           new(atomic.Pointer[resp.Reply]),
			OnTrouble:      func() {},
			Log:            hclog.NewNullLogger(),
		}
		options.FreeLeases.Store(int64(s.settings.Limits.Leases))
		// This watcher never runs, so the map changes only when the test publishes one.
		shared := &router.Shared{Watcher: topology.NewWatcher(topology.Options{Log: options.Log})}
		s.router = router.New(loop, backend.NewPool(t.Context(), loop, options), shared, &s.settings)
		go loop.Run()
		defer s.stop()
		s.publish(firstLayout())
		test(s)
	})
}

func (s *simulation) stop() {
	s.loop.Stop()
	synctest.Wait()
	for _, n := range s.nodes {
		n.cut()
	}
}

func (s *simulation) publish(l layout) {
	cluster := l.discover(s.t)
	s.loop.Call(func() { s.router.SetMap(cluster) })
}

// settle waits until only time can change anything, and returns what has reached
// the nodes and the clients since the last call.
func (s *simulation) settle() ([]arrival, []answer) {
	synctest.Wait()
	return s.arrivals.take(), s.answers.take()
}

// mailbox passes items from any goroutine to the test's.
type mailbox[T any] struct {
	mutex sync.Mutex
	items []T
}

func (m *mailbox[T]) put(item T) {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	m.items = append(m.items, item)
}

func (m *mailbox[T]) take() (items []T) {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	items, m.items = m.items, nil
	return items
}
