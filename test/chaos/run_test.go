package chaos

import (
	"context"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/test/harness"
)

// The last client only reads what a round has left.
const clientCount = 9

// run is a cluster, two proxies and their clients. It goes in rounds of one kind
// of fault, each on new keys and checked at its end, so a longer run needs no
// more memory.
type run struct {
	t        *testing.T
	schedule *rand.Rand
	cluster  *harness.Cluster
	slots    [len(tags)]int
	victim   int

	// One proxy lasts the whole run, so that whatever it leaks adds up.
	lasting, restarted *proxyProcess
	clients            [clientCount]*client
	issued             atomic.Int64 // operations, rounded up to a generation after each round

	operations, faults, errors map[string]int // by kind
	longestRound               int
	checking                   time.Duration
}

func newRun(t *testing.T, seed uint64) *run {
	r := &run{
		t:          t,
		schedule:   rand.New(rand.NewPCG(seed, clientCount)),
		cluster:    harness.NewRelayedCluster(t, localcluster.Options{Replicas: 1, NodeTimeout: calmNodeTimeout}),
		operations: map[string]int{}, faults: map[string]int{}, errors: map[string]int{},
	}
	for i, tag := range tags {
		r.slots[i] = r.cluster.Slot(t, tag)
	}
	transports := [...]config.Transport{config.TransportGoroutines, config.TransportAuto}
	// Its setting has it probe the replicas from the start. Each client chooses for itself.
	r.lasting = startProxy(t, r.cluster.Seeds(), transports[seed%2], config.ReadPreferReplica)
	r.restarted = startProxy(t, r.cluster.Seeds(), transports[1-seed%2], config.ReadMaster)
	for i := range r.clients {
		c := &client{t: t, proxy: pick(i%2 == 0, r.lasting, r.restarted), resp3: i%4 >= 2, readReplicas: i == 0}
		c.workload = workload{client: i, random: rand.New(rand.NewPCG(seed, uint64(i)))}
		c.send, r.clients[i] = c.exchange, c
	}
	t.Cleanup(r.disconnect)
	return r
}

func (r *run) disconnect() {
	for _, c := range r.clients {
		c.hangUp(nil, "")
	}
}

func (r *run) generation() int { return int(r.issued.Load() / operationsPerGeneration) }

// round keeps the clients busy through a fault and the recovery, and checks what they saw.
func (r *run) round(f fault) []violation {
	h := history{planned: f.planned}
	first, masters := r.generation(), r.cluster.Masters()
	r.underLoad(&h, func() {
		r.linger(100 * time.Millisecond)
		f.inflict(r)
		require.NoError(r.t, r.cluster.WaitSettled(r.t.Context()))
		r.linger(200 * time.Millisecond)
	})
	for shard, master := range r.cluster.Masters() {
		for tag := range tags {
			h.lossy[tag] = h.lossy[tag] || !f.planned && master != masters[shard] && r.shardOf(tag) == shard
		}
	}
	last := r.clients[clientCount-1].readAll(first, r.generation())
	for _, op := range last {
		require.Empty(r.t, op.failure, "the cluster has recovered from: %s", f.name)
	}
	h.operations = append(h.operations, last...)
	r.issued.Store(int64(r.generation()+1) * operationsPerGeneration)
	r.cluster.Flush(r.t)
	if !f.planned {
		// A connection that has not yet noticed its proxy's end would fail in the next round.
		for _, c := range r.clients {
			if c.proxy == r.restarted {
				c.hangUp(nil, "")
			}
		}
	}

	r.count(&h)
	start := time.Now()
	defer func() { r.checking += time.Since(start) }()
	return h.check()
}

func (r *run) underLoad(h *history, events func()) {
	ctx, stop := context.WithCancel(r.t.Context())
	var running sync.WaitGroup
	var histories [clientCount - 1][]*operation
	for i := range histories {
		running.Go(func() { histories[i] = r.clients[i].run(ctx, &r.issued, !h.planned) })
	}
	defer func() {
		stop()
		running.Wait()
		h.operations = slices.Concat(histories[:]...)
	}()
	events()
}

func (r *run) count(h *history) {
	r.longestRound = max(r.longestRound, len(h.operations))
	for _, op := range h.operations {
		r.operations[op.commands[0][0]]++
		if op.failure != "" {
			cause, _, _ := strings.Cut(op.failure, ";")
			r.errors[cause]++
		}
		if op.failure == connectionLost && r.clients[op.client].proxy == r.lasting {
			r.t.Errorf("the proxy that was left alone dropped %s", op)
		}
	}
}
