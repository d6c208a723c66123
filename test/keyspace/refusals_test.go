package keyspace

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/test/harness"
)

func TestDangerousCommandsAreRefusedWithAReason(t *testing.T) {
	client := harness.Shared(t).Proxy(t).Dial(t)
	for _, line := range []string{"SHUTDOWN", "REPLICAOF NO ONE", "SYNC", "FAILOVER", "SWAPDB 0 1", "DEBUG JMAP"} {
		assert.Regexp(t, "^ERR "+strings.Fields(line)[0]+" is not available through slotway: .{20}", client.Do(line).Text)
	}
}

func TestDeniedCommandsAreRefusedEverywhere(t *testing.T) {
	proxy := harness.Shared(t).Proxy(t, func(c *config.Config) {
		c.Commands.Deny = []string{"KEYS", "config|set", "script", "incr", "flushal", "config|sett"}
	})
	subscriber := proxy.Dial(t).Hello(3)
	subscriber.Do("SUBSCRIBE news")
	for _, client := range []*harness.Client{proxy.Dial(t), subscriber} {
		for _, line := range []string{"keys *", "CONFIG SET hz 10", "SCRIPT FLUSH", "INCR a"} {
			assert.Contains(t, client.ExpectError(line, "ERR").Text, "commands.deny")
		}
		client.ExpectError("DEBUG JMAP", "ERR DEBUG is not available")
		assert.Len(t, client.Do("CONFIG GET hz").Elems, 2)
		assert.Regexp(t, "^EXECABORT", client.Pipeline("MULTI", "SET a 1", "INCR a", "EXEC")[3].Text)
	}
	assert.Equal(t, 2, strings.Count(proxy.Log(), "commands.deny"))
	assert.Contains(t, proxy.Log(), "flushal")
	assert.Contains(t, proxy.Log(), "config|sett")
}

func TestAllowedDebugFindsItsKeys(t *testing.T) {
	t.Parallel()
	debuggable := localcluster.Options{Args: []string{"--enable-debug-command", "yes"}}
	client := harness.NewCluster(t, debuggable).Proxy(t, func(c *config.Config) { c.Commands.AllowDebug = true }).Dial(t)
	harness.Compare(t, client, harness.Dial(t, harness.NewOracle(t, debuggable).Addr()),
		"DEBUG DIGEST", "MSET a 1 b two c 3", "DEBUG DIGEST-VALUE a b c missing", "DEBUG SDSLEN b", "DEBUG OBJECT missing",
		"DEBUG SET-ACTIVE-EXPIRE 1", "DEBUG RELOAD", "DEBUG NOSUCH", "DEBUG PROTOCOL map", "MGET a b c")
	assert.Contains(t, client.Do("DEBUG OBJECT a").Text, "encoding:int")
	before := client.Do("DEBUG DIGEST").Text
	client.Expect("SET c 4", ok)
	assert.NotEqual(t, before, client.Do("DEBUG DIGEST").Text)
	client.ExpectError("DEBUG POPULATE 10", "ERR DEBUG POPULATE is not available")
}
