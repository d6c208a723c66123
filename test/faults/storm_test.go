package faults

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/test/harness"
)

func TestDeadMasterCausesNoStorm(t *testing.T) {
	t.Parallel()
	// The relay outlives the master, and counts the dials.
	cluster := harness.NewRelayedCluster(t, failoverOnRequest())
	master, successor := cluster.Master(0), cluster.Replicas(0)[0]
	survivors, relay := nodesBut(cluster, master), cluster.Relay(master)
	proxy := cluster.Proxy(t, func(c *config.Config) { c.Timeout = harness.Patience })
	host := proxy.Dial(t)
	host.Expect("MSET {b}k v {c}k v", ok)

	// Each of these needs a connection to the master that no other client shares.
	const each = 15
	var readers, waiters []*harness.Client
	for i := range each {
		cluster.OnAll(t, fmt.Sprintf("ACL SETUSER user%d on nopass ~* &* +@all", i))
		user, cache, waiter := proxy.Dial(t), proxy.Dial(t).Hello(3), proxy.Dial(t)
		user.Expect(fmt.Sprintf("AUTH user%d any", i), ok)
		user.Expect("GET {b}k", harness.Bulk("v"))
		cache.Expect("CLIENT TRACKING ON", ok)
		waiter.Send("BLPOP {b}q 0")
		readers, waiters = append(readers, user, cache), append(waiters, waiter)
	}
	host.AwaitBlocked(each)
	host.Expect("WAIT 1 0", harness.Integer(1))

	lines := func() int { return strings.Count(proxy.Log(), "\n") }
	began, dials, asked, logged := time.Now(), relay.Accepted(), mapRequests(t, survivors...), lines()
	master.Kill()
	for _, reader := range readers {
		reader.Send("GET {b}k")
	}
	// With a slot unserved the whole cluster is down, which is waited out too.
	awaitFlag(t, cluster.Master(1), master, "fail")
	host.Send("APPEND {c}k w")
	allowFailover(t, successor)
	host.ExpectNext(harness.Integer(2))
	for _, reader := range readers {
		reader.ExpectNext(harness.Bulk("v"))
	}
	dials, asked, logged = relay.Accepted()-dials, mapRequests(t, survivors...)-asked, lines()-logged
	took := time.Since(began)

	t.Logf("%d clients for %v: %d dials, %d requests for the map, %d log lines", 3*each, took, dials, asked, logged)
	// Ten a second for each worker, and fewer for discovery and the replica.
	assert.LessOrEqual(t, dials, 10+int(30*took.Seconds()))
	assert.LessOrEqual(t, asked, mostMapRequests(took, 3))
	assert.LessOrEqual(t, logged, 15+int(took.Seconds()))
	host.Do("RPUSH {b}q" + strings.Repeat(" job", each))
	for _, waiter := range waiters {
		waiter.ExpectNext(harness.Array("{b}q", "job"))
	}
}
