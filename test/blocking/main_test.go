package blocking

import (
	"testing"
	"time"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

func emulate(c *config.Config) { c.CrossSlot = config.CrossSlotEmulate }

// site is a proxy and a client of it that never blocks.
type site struct {
	*harness.Client
	t     *testing.T
	proxy *harness.Proxy
}

func newSite(t *testing.T, cluster *harness.Cluster, tweaks ...harness.Tweak) *site {
	proxy := cluster.Proxy(t, append(tweaks, emulate)...)
	return &site{proxy.Dial(t), t, proxy}
}

func blockedClients(c *harness.Client) string {
	return harness.InfoFields(c.Do("INFO clients").Text)["blocked_clients"]
}

// block sends a line on c, and returns once observer counts one more blocked client.
func block(t *testing.T, observer, c *harness.Client, line string) *harness.Client {
	t.Helper()
	before := blockedClients(observer)
	c.Send(line)
	harness.Eventually(t, line+" to block", func() bool { return blockedClients(observer) != before })
	return c
}

func (s *site) block(line string) *harness.Client {
	s.t.Helper()
	return block(s.t, s.Client, s.proxy.Dial(s.t), line)
}

func (s *site) awaitNoneBlocked() {
	s.t.Helper()
	harness.Eventually(s.t, "no blocked client", func() bool { return blockedClients(s.Client) == "0" })
}

func awaitBlockedOn(t *testing.T, node *localcluster.Node, count string) {
	t.Helper()
	c := harness.Dial(t, node.Addr())
	harness.Eventually(t, count+" blocked on "+node.Addr(), func() bool { return blockedClients(c) == count })
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func expectSilence(t *testing.T, c *harness.Client, span time.Duration) {
	t.Helper()
	if reply, err := c.TryRead(span); err == nil {
		t.Fatalf("got %v, want the client to go on waiting", reply)
	}
}

// entry is an XREAD reply with one entry, whose field f is v.
func entry(key, id string) string {
	return "*1\r\n*2\r\n" + harness.Bulk(key) + "*1\r\n*2\r\n" + harness.Bulk(id) + harness.Array("f", "v")
}
