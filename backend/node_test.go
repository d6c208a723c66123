package backend

import (
	"maps"
	"runtime"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/slotway/slotway/internal/meter"
	"github.com/slotway/slotway/internal/reactor"
)

// onFakeClock runs test on the loop of a deafPool. Its sleep takes no real time.
func onFakeClock(t *testing.T, test func(t *testing.T, pool *Pool, sleep func(time.Duration))) {
	synctest.Test(t, func(t *testing.T) {
		time.Sleep(time.Second - reactor.Clock(time.Now()))
		pool, loop := deafPool(t)
		done := make(chan struct{})
		loop.Post(func() {
			loop.Go(func(task *reactor.Task) {
				defer close(done)
				test(t, pool, func(d time.Duration) { task.Sleep(d) })
				for link := range pool.links {
					link.Close()
				}
			})
		})
		<-done
	})
}

const pastForgetting = forgetAfter + 2*sweepInterval

func addresses(pool *Pool) (addrs []string) {
	for node := range pool.Nodes() {
		addrs = append(addrs, node.Addr)
	}
	return addrs
}

func TestOnlyAnUnlistedNodeWithoutLinksIsForgotten(t *testing.T) {
	onFakeClock(t, func(t *testing.T, pool *Pool, sleep func(time.Duration)) {
		master, failed, gone := pool.Node("master"), pool.Node("failed"), pool.Node("gone")
		pool.Update(map[*Node]Standing{master: Master, failed: Failed, gone: Master})
		lease, _ := pool.Acquire(Identity{}).Lease(pool.Node("leased"))
		sleep(pastForgetting)
		pool.Update(map[*Node]Standing{master: Master, failed: Failed})
		sleep(forgetAfter - sweepInterval)
		assert.ElementsMatch(t, []string{"master", "failed", "gone", "leased"}, addresses(pool))
		sleep(3 * sweepInterval)
		assert.ElementsMatch(t, []string{"master", "failed", "leased"}, addresses(pool))
		lease.Release()
		sleep(3 * sweepInterval)
		assert.ElementsMatch(t, []string{"master", "failed"}, addresses(pool))
	})
}

func TestAForgottenNodeCanStillBeUsed(t *testing.T) {
	for name, use := range map[string]func(*Profile, *Node) *Node{
		"Link":     func(p *Profile, node *Node) *Node { return p.Link(node, false).Node() },
		"ReadLink": func(p *Profile, node *Node) *Node { return p.ReadLink(node, false).Node() },
		"Lease":    func(p *Profile, node *Node) *Node { link, _ := p.Lease(node); return link.Node() },
		"Node":     func(p *Profile, node *Node) *Node { return p.pool.Node(node.Addr) },
		"Update":   func(p *Profile, node *Node) *Node { p.pool.Update(map[*Node]Standing{node: Master}); return node },
	} {
		t.Run(name, func(t *testing.T) {
			onFakeClock(t, func(t *testing.T, pool *Pool, sleep func(time.Duration)) {
				profile, old, other := pool.Acquire(Identity{}), pool.Node("old"), pool.Node("other")
				profile.Link(old, false)
				sleep(pastForgetting)
				runtime.GC()
				assert.Empty(t, addresses(pool))

				// These take over both indexes.
				first, second := profile.Link(pool.Node("first"), false), profile.Link(pool.Node("second"), false)
				assert.False(t, profile.HasLink(old, false))
				assert.Same(t, old, use(profile, old))
				assert.ElementsMatch(t, []string{"old", "first", "second"}, addresses(pool))
				assert.Same(t, old, profile.Link(old, false).Node())
				assert.Same(t, other, profile.Link(other, false).Node())
				assert.Same(t, first, profile.Link(first.Node(), false))
				assert.Same(t, second, profile.Link(second.Node(), false))
			})
		})
	}
}

func TestChangingAddressesDoNotGrowThePool(t *testing.T) {
	onFakeClock(t, func(t *testing.T, pool *Pool, sleep func(time.Duration)) {
		const rounds, perRound = 10, 100
		profile := pool.Acquire(Identity{})
		profile.refusedUntil = map[*Node]time.Duration{}
		for i := range rounds * perRound {
			node := pool.Node(strconv.Itoa(i))
			node.Traffic.Faults[meter.Timeout]++
			profile.Link(node, false).Close()
			profile.spares[node], profile.refusedUntil[node], pool.refusers = nil, 0, append(pool.refusers, node)
			if i%perRound == perRound-1 {
				sleep(pastForgetting)
			}
		}
		runtime.GC()
		sleep(2 * sweepInterval)
		assert.Empty(t, maps.Collect(pool.Nodes()))
		assert.Zero(t, len(profile.spares)+len(profile.refusedUntil)+len(pool.refusers))
		assert.LessOrEqual(t, len(profile.shared), (perRound+1)*int(sharedUses))
		assert.Less(t, len(pool.forgotten), keptCounters+perRound)
	})
}

func TestANodeThatRejoinsCountsOn(t *testing.T) {
	onFakeClock(t, func(t *testing.T, pool *Pool, sleep func(time.Duration)) {
		pool.Node("node").Traffic.Faults[meter.Timeout] = 7
		sleep(pastForgetting)
		runtime.GC()
		sleep(2 * sweepInterval)
		assert.Empty(t, addresses(pool))
		assert.EqualValues(t, 7, pool.Node("node").Traffic.Faults[meter.Timeout])
	})
}
