package observe

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/test/harness"
)

// slowEntry returns the fields of the latest slow command that starts with name.
func slowEntry(t *testing.T, client *harness.Client, name string) []harness.Reply {
	t.Helper()
	log := client.Do("PROXY SLOWLOG GET -1")
	i := slices.IndexFunc(log.Elems, func(entry harness.Reply) bool { return strings.EqualFold(entry.Elems[3].Elems[0].Text, name) })
	require.GreaterOrEqual(t, i, 0, "no %s in %v", name, log)
	return log.Elems[i].Elems
}

func TestHelpAndMistakes(t *testing.T) {
	client := harness.Shared(t).Proxy(t).Dial(t)
	assert.Subset(t, client.Do("PROXY HELP").Texts(), []string{"NODES", "ROUTE <key>", "HOTKEYS [<count>]", "SLOWLOG RESET", "HELP"})
	for line, want := range map[string]string{
		"PROXY":                 "ERR wrong number of arguments",
		"PROXY ROUTE":           "ERR wrong number of arguments",
		"PROXY HOTKEYS many":    "ERR count should be",
		"PROXY HOTKEYS 1 2":     "ERR syntax error",
		"PROXY SLOWLOG GET -2":  "ERR count should be",
		"PROXY SLOWLOG RESET 1": "ERR PROXY SLOWLOG takes",
	} {
		client.ExpectError(line, want)
	}
	assert.Contains(t, client.Do("PROXY DANCE").Text, "Try PROXY HELP")
}

func TestRouteAgreesWithTheCluster(t *testing.T) {
	cluster := harness.Shared(t)
	proxy := cluster.Proxy(t)
	harness.EachProtocol(t, func(t *testing.T, protocol int) {
		client := proxy.Dial(t).Hello(protocol)
		for _, key := range []string{"a", "b", "c", "{b}tagged", "", "\r\n\xff"} {
			route, slot := client.DoArgs("PROXY", "ROUTE", key), cluster.Slot(t, key)
			assert.Equal(t, slot, route.Field("slot").Int())
			assert.Equal(t, cluster.Owner(slot).Addr(), route.Field("master").Text)
		}
	})
}

func TestHotKeysRankTheBusiest(t *testing.T) {
	cluster := harness.Shared(t)
	proxy := cluster.Proxy(t)
	clients := []*harness.Client{proxy.Dial(t), proxy.Dial(t)}
	clients[0].Expect("PROXY HOTKEYS", "*0\r\n")
	for round := range 60 {
		var lines []string
		for i := range 25 {
			lines = append(lines, "GET hottest", "INCR hottest", fmt.Sprintf("MGET cold:%d:%d second", round, i), "ECHO nokey")
		}
		clients[round%2].Pipeline(lines...)
	}
	hot := clients[0].Do("PROXY HOTKEYS 2").Elems
	require.Len(t, hot, 2)
	assert.Equal(t, "hottest", hot[0].Field("key").Text)
	assert.Equal(t, cluster.Slot(t, "hottest"), hot[0].Field("slot").Int())
	assert.Equal(t, "second", hot[1].Field("key").Text)
}

func TestHotKeysCanBeTurnedOff(t *testing.T) {
	proxy := harness.Shared(t).Proxy(t, func(cfg *config.Config) { cfg.Observe.HotKeys = false })
	client := proxy.Dial(t)
	client.Expect("SET private 1", ok)
	client.ExpectError("PROXY HOTKEYS", "ERR keys are not being sampled; set observe.hot_keys")
	_, body := proxy.Get(t, "/page/status.json")
	assert.Contains(t, body, `"sampling":false`)
	assert.NotContains(t, body, "private")
}

func TestSlowLogKeepsEachKindOfCommand(t *testing.T) {
	cluster := harness.Shared(t)
	client := cluster.Proxy(t, everythingIsSlow).Dial(t)
	client.Expect("CLIENT SETNAME reporter", ok)
	client.Expect("SET {b}k "+strings.Repeat("v", 200), ok)
	client.Pipeline("RPUSH {b}list"+strings.Repeat(" x", 40), "MSET {b}1 v {c}1 v", "KEYS none*", "MULTI", "GET {b}k", "EXEC",
		"PUBLISH channel hello", "BLPOP nothing 0.01")

	set := slowEntry(t, client, "SET")
	assert.InDelta(t, time.Now().Unix(), set[1].Int(), 2*harness.Patience.Seconds())
	assert.Equal(t, []string{"SET", "{b}k", strings.Repeat("v", 128) + "... (72 more bytes)"}, set[3].Texts())
	assert.Equal(t, []string{client.Conn.LocalAddr().String(), "reporter", cluster.Master(0).Addr()}, []string{set[4].Text, set[5].Text, set[6].Text})
	assert.Equal(t, []string{"x", "... (11 more arguments)"}, slowEntry(t, client, "RPUSH")[3].Texts()[30:])
	assert.Equal(t, []string{"v", "... (2 more arguments)"}, slowEntry(t, client, "MSET")[3].Texts()[2:])
	assert.Equal(t, []string{"KEYS", "none*"}, slowEntry(t, client, "KEYS")[3].Texts())
	assert.Equal(t, []string{"EXEC"}, slowEntry(t, client, "EXEC")[3].Texts())
	assert.Equal(t, []string{"PUBLISH", "channel", "hello"}, slowEntry(t, client, "PUBLISH")[3].Texts())
	assert.NotContains(t, client.Do("PROXY SLOWLOG GET -1").Raw, "BLPOP")

	latest := client.Do("PROXY SLOWLOG GET 2").Elems
	require.Len(t, latest, 2)
	assert.Equal(t, latest[1].Elems[0].Int()+1, latest[0].Elems[0].Int())
	client.Pipeline(slices.Repeat([]string{"GET key"}, 300)...)
	client.Expect("PROXY SLOWLOG LEN", ":128\r\n")
	assert.Len(t, client.Do("PROXY SLOWLOG").Elems, 10)
	client.Expect("PROXY SLOWLOG RESET", ok)
	assert.NotContains(t, client.Do("PROXY SLOWLOG").Raw, "key")
}

func TestFastCommandsStayOutOfTheSlowLog(t *testing.T) {
	client := harness.Shared(t).Proxy(t, func(cfg *config.Config) { cfg.Observe.SlowThreshold = time.Hour }).Dial(t)
	client.Pipeline("SET key value", "MGET a b", "DBSIZE")
	client.Expect("PROXY SLOWLOG", "*0\r\n")
}

func TestSecretsAreNeverRecorded(t *testing.T) {
	cluster := harness.Shared(t)
	defer cluster.OnAll(t, "ACL DELUSER ada")
	proxy := cluster.Proxy(t, everythingIsSlow)
	client := proxy.Dial(t)
	client.Pipeline("ACL SETUSER ada on >hunter2 +@all ~*", "AUTH hunter2", "auth ada hunter2", "HELLO 2 AUTH ada hunter2",
		"AUHT hunter2", "AUTH a b hunter2", "CONFIG SET no-such-password hunter2", "MULTI", "AUTH ada hunter2", "EXEC",
		"MIGRATE 127.0.0.1 0 absent 0 1 AUTH hunter2")
	assert.Equal(t, []string{"auth", "(redacted)"}, slowEntry(t, client, "AUTH")[3].Texts())
	_, page := proxy.Get(t, "/page/status.json")
	assert.NotContains(t, client.Do("PROXY SLOWLOG GET -1").Raw+client.Do("PROXY HOTKEYS -1").Raw+page+proxy.Log(), "hunter2")
}

func TestOthersKeysNeedTheRightToTheSlowLog(t *testing.T) {
	cluster := harness.Shared(t)
	cluster.OnAll(t, "ACL SETUSER app on >pw ~app:* +@all -@admin -@dangerous")
	cluster.OnAll(t, "ACL SETUSER operator on >pw +slowlog")
	defer cluster.OnAll(t, "ACL DELUSER app operator")
	proxy := cluster.Proxy(t, everythingIsSlow)
	proxy.Dial(t).Expect("SET private 1", ok)

	app, operator := proxy.Dial(t), proxy.Dial(t)
	app.Expect("AUTH app pw", ok)
	operator.Expect("AUTH operator pw", ok)
	app.ExpectError("PROXY SLOWLOG RESET", "NOPERM")
	for _, line := range []string{"PROXY HOTKEYS", "PROXY SLOWLOG", "proxy slowlog get -1"} {
		app.ExpectError(line, "NOPERM")
		assert.NotContains(t, app.Pipeline("MULTI", line, "EXEC")[2].Raw, "private")
		assert.Contains(t, operator.Do(line).Raw, "private")
	}
	operator.ExpectError("PROXY NODES", "NOPERM")
	operator.ExpectError("PROXY ROUTE key", "NOPERM")
}
