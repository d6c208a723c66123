package scripts

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/test/harness"
)

// expectPushesInOrder pipelines count pushes onto an empty list, each third one
// plain and the others through call, and requires that they ran in order.
func expectPushesInOrder(t *testing.T, client *harness.Client, key string, count int, call func(rest string) string) {
	t.Helper()
	lines, want := []string{"DEL " + key}, make([]string, count)
	for i := range want {
		if want[i] = strconv.Itoa(i); i%3 == 2 {
			lines = append(lines, fmt.Sprintf("RPUSH %s %d", key, i))
		} else {
			lines = append(lines, call(fmt.Sprintf("1 %s %d", key, i)))
		}
	}
	for i, reply := range client.Pipeline(lines...)[1:] {
		require.Equal(t, i+1, reply.Int(), "%s: %v", lines[i+1], reply)
	}
	require.Equal(t, want, client.Do("LRANGE "+key+" 0 -1").Texts())
}

func pushBySHA(rest string) string { return evalSHA(push, rest) }

func load(t *testing.T, client *harness.Client, script string) {
	t.Helper()
	require.Equal(t, sha(script), client.DoArgs("SCRIPT", "LOAD", script).Text)
}

func TestNodeThatLostAScriptGetsItUnseen(t *testing.T) {
	cluster := harness.Shared(t)
	proxy := cluster.Proxy(t)
	load(t, proxy.Dial(t), push)
	harness.EachProtocol(t, func(t *testing.T, protocol int) {
		client := proxy.Dial(t).Hello(protocol)
		cluster.OnAll(t, "SCRIPT FLUSH")
		client.Expect("SCRIPT EXISTS "+sha(push), "*1\r\n:1\r\n")
		expectPushesInOrder(t, client, "a", 100, pushBySHA)

		cluster.OnAll(t, "SCRIPT FLUSH")
		client.Send("DEL b", pushBySHA("1 b x"))
		assert.Equal(t, 1, client.ReadN(2)[1].Int())

		for _, opening := range []string{"PING", "WATCH c"} {
			cluster.OnAll(t, "SCRIPT FLUSH")
			replies := client.Pipeline("DEL c", opening, "MULTI", pushBySHA("1 c x"), "RPUSH c y", "EXEC")
			assert.Equal(t, "*2\r\n:1\r\n:2\r\n", replies[5].Raw)
		}
	})
}

func TestScriptPipelineSharesRoundTripsAndBodies(t *testing.T) {
	cluster := harness.Shared(t)
	client := cluster.Proxy(t).Dial(t)
	load(t, client, push)
	cluster.OnAll(t, "CONFIG RESETSTAT")
	expectPushesInOrder(t, client, "a", 600, pushBySHA)
	batches := 100
	if cluster.Master(0).Release().DropsWritesAfterScript() {
		batches = 210 // each plain command starts one
	}
	assert.Less(t, harness.Calls(t, "exec", cluster.Masters()...), batches)
	assert.Less(t, harness.Calls(t, "eval", cluster.Masters()...), batches)
}

func TestScriptsOwnErrorNeverRepeatsIt(t *testing.T) {
	client := harness.Shared(t).Proxy(t).Dial(t)
	const script = "redis.call('incr', KEYS[1]) return redis.error_reply(ARGV[1])"
	load(t, client, script)
	texts := []string{
		"NOSCRIPT No matching script. Please use EVAL.", "MOVED 15495 127.0.0.1:1", "ASK 15495 127.0.0.1:1",
		"TRYAGAIN Multiple keys request during rehashing of slot", "CLUSTERDOWN The cluster is down",
		"NOPERM this user has no permissions to run the 'eval' command",
	}
	for i, text := range texts {
		line := evalSHA(script, fmt.Sprintf("1 a %q", text))
		for _, reply := range client.Pipeline(line, line, line) {
			assert.Equal(t, "-"+text+"\r\n", reply.Raw)
		}
		require.Equal(t, 3*(i+1), client.Do("GET a").Int(), text)
	}
}

func TestScriptsWorkWithTheFewestRights(t *testing.T) {
	cluster := harness.Shared(t)
	proxy := cluster.Proxy(t)
	admin := proxy.Dial(t)
	for i, user := range []struct {
		lacks    string
		supplied bool
	}{{"-script", true}, {"-multi", true}, {"-multi -script", true}, {"-eval", false}, {"-eval -script", false}, {"-eval -script -multi", false}} {
		name := "limited" + strconv.Itoa(i)
		admin.Expect("ACL SETUSER "+name+" on >secret ~* +@all "+user.lacks, ok)
		client := proxy.Dial(t)
		client.Expect("AUTH "+name+" secret", ok)
		load(t, admin, push)
		expectPushesInOrder(t, client, "a", 10, pushBySHA)

		cluster.OnAll(t, "SCRIPT FLUSH")
		if user.supplied {
			expectPushesInOrder(t, client, "a", 10, pushBySHA)
		} else {
			client.ExpectError(pushBySHA("1 a x"), "NOSCRIPT")
		}
		admin.Expect("ACL DELUSER "+name, ":1\r\n")
	}
}

func TestScriptCacheIsBounded(t *testing.T) {
	cluster := harness.Shared(t)
	client := cluster.Proxy(t, func(c *config.Config) { c.Limits.ScriptCache = 16 << 10 }).Dial(t)
	script := func(n int) string { return fmt.Sprintf("return %d --%s", n, strings.Repeat("x", 1000)) }
	for n := range 100 {
		require.Equal(t, n, client.Do(eval(script(n), "1 a")).Int())
		require.Equal(t, 0, client.Do(evalSHA(script(0), "1 a")).Int())
	}
	cluster.OnAll(t, "SCRIPT FLUSH")
	client.Expect(evalSHA(script(0), "1 b"), ":0\r\n")
	client.Expect(evalSHA(script(99), "1 b"), ":99\r\n")
	client.ExpectError(evalSHA(script(1), "1 b"), "NOSCRIPT")
}

func TestScriptsSurviveRestartPromotionAndMoves(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{Replicas: 1})
	client := cluster.Proxy(t).Dial(t)
	load(t, client, push)
	for _, inMulti := range []bool{false, true} {
		require.NoError(t, cluster.Replicas(0)[0].Restart(t.Context()))
		require.NoError(t, cluster.WaitSettled(t.Context()))
		require.NoError(t, cluster.Failover(t.Context(), 0))
		if inMulti {
			assert.Equal(t, "*1\r\n:1\r\n", client.Pipeline("MULTI", pushBySHA("1 {b}multi x"), "EXEC")[2].Raw)
		}
		for _, key := range []string{"a", "b", "c"} {
			expectPushesInOrder(t, client, key, 10, pushBySHA)
		}
	}
	for mover := cluster.KeepMoving(t, "a"); mover.Moves() < 6; {
		cluster.OnAll(t, "SCRIPT FLUSH")
		expectPushesInOrder(t, client, "a", 30, pushBySHA)
	}
}

func TestKeylessScriptsShareOneMaster(t *testing.T) {
	cluster := harness.Shared(t)
	proxy := cluster.Proxy(t)
	for i := range 4 {
		require.Equal(t, i+1, proxy.Dial(t).Do(eval("return redis.call('incr', 'b')", "0")).Int())
	}
	client := proxy.Dial(t)
	assert.Contains(t, client.ExpectError(eval("return redis.call('incr', 'a')", "0"), "ERR").Text, "non local key")
	client.ExpectError(eval("return 1", "2 a b"), "CROSSSLOT")
}
