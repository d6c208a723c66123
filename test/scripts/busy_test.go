package scripts

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/test/harness"
)

func oneWorker(c *config.Config) { c.Workers = 1 }

func TestHoggedNodeAnswersBusyAndCanBeFreed(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{Args: []string{"--lua-time-limit", "300"}})
	proxy := cluster.Proxy(t, oneWorker)
	runner, other := proxy.Dial(t), proxy.Dial(t)
	const endless = "#!lua name=endless\nredis.register_function('spin', function() while true do end end)"
	other.Expect(fmt.Sprintf("FUNCTION LOAD %q", endless), harness.Bulk("endless"))

	for kind, line := range map[string]string{"SCRIPT": eval("while true do end", "1 a"), "FUNCTION": "FCALL spin 1 a"} {
		runner.Send(line)
		direct := harness.Dial(t, cluster.Master(2).Addr())
		harness.Eventually(t, "BUSY through the proxy", func() bool { return other.Do("PING").IsError() })
		other.Expect("SET a 1", direct.Do("PING").Raw)
		other.Expect("SET b 1", ok)
		assert.Contains(t, other.ExpectError("DBSIZE", "BUSY").Text, cluster.Master(2).Addr())
		if kind == "FUNCTION" {
			assert.Equal(t, "spin", other.Do("FUNCTION STATS").Field("running_script").Field("name").Text)
		}
		other.Expect(kind+" KILL", ok)
		assert.Contains(t, runner.Read().Text, "Script killed by user")
		other.Expect("PING", "+PONG\r\n")
		other.Expect("EXISTS a", ":0\r\n")
	}
}

func TestScriptPastTheTimeOutCrossesNoReplies(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{})
	proxy := cluster.Proxy(t, oneWorker, func(c *config.Config) { c.Timeout = 500 * time.Millisecond })
	runner, reader := proxy.Dial(t), proxy.Dial(t)
	const keys = 10
	for i := range keys {
		key := fmt.Sprintf("{a}%d", i)
		require.NoError(t, cluster.Master(2).Client().Set(t.Context(), key, key, 0).Err())
	}
	harness.Eventually(t, "a link", func() bool { return !runner.Do(eval("return 1", "1 a")).IsError() })
	const slow = "local start = redis.call('time')[1] while redis.call('time')[1] - start < 2 do end return 'late'"
	runner.Send(eval("return redis.error_reply('oops')", "1 a"), eval(slow, "1 a"))
	failures, i := 0, 0
	harness.Eventually(t, "reads to fail and recover", func() bool {
		i++
		key := fmt.Sprintf("{a}%d", i%keys)
		reply := reader.Do("GET " + key)
		if reply.IsError() {
			failures++
			return false
		}
		require.Equal(t, key, reply.Text)
		return failures > 0
	})
	assert.Contains(t, runner.Read().Text, "oops")
	assert.Regexp(t, "^UNKNOWN ", runner.Read().Text)
	runner.Expect("GET {a}1", harness.Bulk("{a}1"))
}
