package access

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/test/harness"
)

// shortestForm is a command with the fewest arguments that it accepts.
func shortestForm(spec *command.Spec) []string {
	args := strings.Split(spec.Name, "|")
	for !spec.Accepts(len(args)) {
		args = append(args, "1")
	}
	return args
}

func TestUserWithoutRightsCanRunNothing(t *testing.T) {
	w := newWorld(t, func(cfg *config.Config) { cfg.Commands.AllowDebug = true })
	w.addUser(t, "nobody", "-@all")
	table, err := command.Load(t.Context(), w.oracle.Client())
	require.NoError(t, err)
	proxy, oracle := w.connect(t, "nobody")
	compared := 0
	for _, spec := range table.All() {
		if spec.NoAuth || spec.Container || spec.Name == "reset" || spec.Name == "post" || spec.Name == "host:" {
			continue
		}
		args := shortestForm(spec)
		got, want := proxy.DoArgs(args...), oracle.DoArgs(args...)
		switch {
		case strings.HasPrefix(spec.Name, "proxy"):
			assert.Regexp(t, "^NOPERM .*PROXY", got.Text, spec.Name)
		case strings.Contains(got.Text, "not available through slotway"), strings.Contains(got.Text, "cluster support disabled"):
		case strings.Contains(want.Text, "NOPERM"):
			compared++
			assert.Equal(t, want.Raw, got.Raw, spec.Name)
		}
	}
	require.Greater(t, compared, 200)
}

func TestEachLocalCommandNeedsItsOwnRightAndNoOther(t *testing.T) {
	w := newWorld(t)
	lines := map[string]string{
		"ping": "PING hello", "select": "SELECT 0", "multi": "MULTI", "exec": "EXEC", "discard": "DISCARD",
		"unwatch": "UNWATCH", "watch": "WATCH k", "wait": "WAIT x 1", "role": "ROLE x", "command": "COMMAND GETKEYS GET k",
		"client|getname": "CLIENT GETNAME", "client|setname": "CLIENT SETNAME me", "client|reply": "CLIENT REPLY ON",
		"client|getredir": "CLIENT GETREDIR", "client|trackinginfo": "CLIENT TRACKINGINFO", "client|caching": "CLIENT CACHING YES",
		"client|list": "CLIENT LIST ID 999999", "client|kill": "CLIENT KILL ID 999999", "client|unblock": "CLIENT UNBLOCK 999999",
		"client|tracking": "CLIENT TRACKING OFF", "info": "INFO cluster",
		"unsubscribe": "UNSUBSCRIBE a", "punsubscribe": "PUNSUBSCRIBE a",
		"pubsub|numpat": "PUBSUB NUMPAT", "pubsub|numsub": "PUBSUB NUMSUB a", "pubsub|channels": "PUBSUB CHANNELS",
	}
	for right, line := range lines {
		t.Run(right, func(t *testing.T) {
			only, allBut := "only-"+right, "all-but-"+right
			w.addUser(t, only, "~* -@all +"+right)
			w.addUser(t, allBut, "~* +@all -"+right)
			for _, user := range []string{only, allBut} {
				for _, protocol := range []int{2, 3} {
					proxy, oracle := w.connect(t, user)
					proxy.Hello(protocol)
					oracle.Hello(protocol)
					for _, line := range []string{line, line, "PING", "GET k"} {
						want, got := oracle.Do(line), proxy.Do(line)
						if want.Text == "QUEUED" || right == "multi" && line == "GET k" {
							break // a denied GET shows only at EXEC
						}
						if strings.HasPrefix(want.Text, "NOSUB") { // Valkey 8.0.1 alone
							require.False(t, got.IsError(), line)
						} else {
							require.Equal(t, want.Raw, got.Raw, "%s: %s", user, line)
						}
					}
				}
			}
		})
	}
}

func TestRuleOnAFirstArgument(t *testing.T) {
	w := newWorld(t)
	w.addUser(t, "narrow", "+echo +select|0 +info|cluster")
	w.compare(t, "narrow", "SELECT 0", "SELECT 1", "SELECT x", "INFO cluster", "INFO clients", "INFO", "INFO cluster")
}

func TestTransactionsFollowTheUsersRights(t *testing.T) {
	w := newWorld(t, emulate)
	for _, denied := range []string{"multi", "exec", "discard", "watch", "ping", "client|setname"} {
		t.Run(denied, func(t *testing.T) {
			user := "no-" + denied
			w.addUser(t, user, "~* +@all -"+denied)
			w.compare(t, user, "DEL a b", "MULTI", "INCR a", "INCR a", "EXEC", "GET a",
				"WATCH a b", "MULTI", "INCR a", "PING", "CLIENT SETNAME me", "INCR b", "EXEC", "MGET a b", "CLIENT GETNAME",
				"MULTI", "DISCARD", "EXEC", "MULTI", "EXEC")
		})
	}
}

func TestChangedRightsTakeEffect(t *testing.T) {
	w := newWorld(t)
	w.addUser(t, "app", "~* +@all")
	app, admin := logIn(t, w.proxy.Addr(), "app"), w.proxy.Dial(t)
	app.Expect("PING", pong)

	for range 3 { // through the proxy: at once
		admin.Expect("ACL SETUSER app -ping", ok)
		app.ExpectError("PING", "NOPERM")
		admin.Expect("ACL SETUSER app +ping", ok)
		app.Expect("PING", pong)
	}

	w.cluster.OnAll(t, "ACL SETUSER app -ping")
	harness.Eventually(t, "the grant to lapse", func() bool { return app.Do("PING").IsError() })
	w.cluster.OnAll(t, "ACL SETUSER app +ping")
	app.Expect("PING", pong)
}

func TestPingRarelyReachesANode(t *testing.T) {
	w := newWorld(t, oneWorker)
	w.addUser(t, "app", "+ping")
	for user, question := range map[string]string{"default": "acl|getuser", "app": "ping"} {
		client := logIn(t, w.proxy.Addr(), user)
		calls := func() int { return harness.Calls(t, question, w.cluster.Masters()...) }
		before, start := calls(), time.Now()
		for _, reply := range client.Pipeline(slices.Repeat([]string{"PING"}, 2000)...) {
			require.Equal(t, pong, reply.Raw)
		}
		// Each second has one question, which may go to three nodes; the proxy pings them too.
		asked := calls() - before
		require.Positive(t, asked, user)
		require.LessOrEqual(t, asked, 10*(1+int(time.Since(start).Seconds())), user)
	}
}

func TestVerdictsWhileNoNodeAnswers(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{Shards: 1})
	cluster.OnAll(t, "ACL SETUSER app on >pw +ping +client|getname")
	proxy := cluster.Proxy(t, func(cfg *config.Config) { cfg.Timeout = 2 * time.Second })
	app := logIn(t, proxy.Addr(), "app")
	app.ExpectError("ECHO x", "NOPERM")
	require.NoError(t, cluster.Master(0).Freeze())

	app.Expect("PING", pong)
	app.ExpectError("ECHO x", "NOPERM")
	app.ExpectError("CLIENT LIST", "UNAVAILABLE")
	require.NoError(t, cluster.Master(0).Thaw())
	app.ExpectError("CLIENT LIST", "NOPERM")
}

func TestProxyCommandsNeedTheRightsOfTheirLikes(t *testing.T) {
	w := newWorld(t)
	w.addUser(t, "app", "~* +@all -@admin")
	w.addUser(t, "watcher", "+slowlog|get")
	app, watcher := logIn(t, w.proxy.Addr(), "app"), logIn(t, w.proxy.Addr(), "watcher")
	denied := func(client *harness.Client, line string) bool {
		return strings.HasPrefix(client.Do(line).Text, "NOPERM")
	}
	for _, line := range []string{"PROXY NODES", "PROXY ROUTE k"} {
		require.False(t, denied(app, line), line)
		require.True(t, denied(watcher, line), line)
	}
	for _, line := range []string{"PROXY HOTKEYS", "PROXY SLOWLOG GET"} {
		require.True(t, denied(app, line), line)
		require.False(t, denied(watcher, line), line)
	}
	require.True(t, denied(watcher, "PROXY SLOWLOG RESET"))
}
