package scripts

import (
	"testing"

	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/test/harness"
)

func TestPingSaysBusyAsSoonAsTheNodeDoes(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{Args: []string{"--lua-time-limit", "20"}})
	proxy := cluster.Proxy(t)
	runner, other, direct := proxy.Dial(t), proxy.Dial(t), harness.Dial(t, cluster.Master(2).Addr())
	other.Expect("PING", "+PONG\r\n")
	runner.Send(eval("while true do end", "1 a"))
	harness.Eventually(t, "the node to be busy", func() bool { return direct.Do("PING").IsError() })
	other.Expect("PING", direct.Do("PING").Raw)
	other.Expect("SCRIPT KILL", ok)
	runner.Read()
	other.Expect("PING", "+PONG\r\n")
}
