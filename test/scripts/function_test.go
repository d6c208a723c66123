package scripts

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/test/harness"
)

const library = `#!lua name=lists
redis.register_function('push', function(keys, args) return redis.call('rpush', keys[1], args[1]) end)
redis.register_function('feign', function(keys) redis.call('incr', keys[1]) return redis.error_reply('ERR Function not found') end)
redis.register_function{function_name='size', callback=function(keys) return redis.call('llen', keys[1]) end, flags={'no-writes'}}`

var loadLibrary = fmt.Sprintf("FUNCTION LOAD %q", library)

func pushByFunction(rest string) string { return "FCALL push " + rest }

func TestFunctionsMatchOneRedis(t *testing.T) {
	const single = "#!lua name=single\nredis.register_function('one', function() return 1 end)"
	harness.SameAsOneRedis(t,
		"FUNCTION FLUSH", "FUNCTION LIST", "FCALL push 1 a x", loadLibrary, loadLibrary, "FUNCTION LOAD nonsense",
		"FCALL push 1 a x", "FCALL PUSH 1 b y", "FCALL nosuch 1 b", "RPUSH b z", "FCALL_RO size 1 b", "FCALL_RO push 1 c x", "FCALL push -1",
		"FCALL feign 1 n", "FCALL feign 1 n", "FCALL feign 1 n", "GET n", "FUNCTION STATS", "FUNCTION KILL",
		"FUNCTION DELETE lists", "FUNCTION DELETE lists", "FCALL push 1 a x",
		fmt.Sprintf("FUNCTION LOAD REPLACE %q", single), "FUNCTION LIST WITHCODE", "FUNCTION DUMP", "FCALL one 0", "FUNCTION RESTORE nonsense",
		"MULTI", "FCALL one 1 c", "FCALL nosuch 1 c", "EXEC", "FUNCTION FLUSH", "FCALL one 0",
	)
}

func TestMasterWithoutTheFunctionsGetsThemUnseen(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{})
	proxy := cluster.Proxy(t)
	client := proxy.Dial(t)
	client.Expect(loadLibrary, harness.Bulk("lists"))
	joined, err := cluster.AddShard(t.Context())
	require.NoError(t, err)
	forget := func() { require.NoError(t, joined.Client().FunctionFlush(t.Context()).Err()) }

	migration, err := cluster.BeginMove(t.Context(), cluster.Slot(t, "a"), joined)
	require.NoError(t, err)
	expectPushesInOrder(t, client, "a", 10, pushByFunction)
	require.NoError(t, migration.Finish(t.Context()))

	forget()
	assert.Len(t, client.Do("FUNCTION LIST").Elems, 1)
	client.Expect("FCALL_RO size 1 a", ":10\r\n")

	forget()
	other := cluster.Proxy(t).Dial(t).Hello(3)
	assert.Equal(t, "*1\r\n:11\r\n", other.Pipeline("MULTI", "FCALL push 1 a x", "EXEC")[2].Raw)

	forget()
	another := cluster.Proxy(t)
	clients := make([]*harness.Client, 8)
	for i := range clients {
		clients[i] = another.Dial(t)
		clients[i].Send(fmt.Sprintf("FCALL push 1 {a}%d x", i), fmt.Sprintf("RPUSH {a}%d y", i))
	}
	for _, c := range clients {
		c.ExpectNext(":1\r\n", ":2\r\n")
	}

	forget()
	client.Expect(loadLibrary, "-ERR Library 'lists' already exists\r\n")
	forget()
	client.Expect("FUNCTION DELETE lists", ok)
	client.Expect("FCALL push 1 a x", "-ERR Function not found\r\n")
}
