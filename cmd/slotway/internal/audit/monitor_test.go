package audit

import (
	"context"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/internal/localcluster"
)

const secret = "hunter2"

func startServer(t *testing.T, args ...string) *localcluster.Standalone {
	t.Parallel()
	server, err := localcluster.StartStandalone(t.Context(), localcluster.Options{Password: secret, Args: args})
	require.NoError(t, err)
	t.Cleanup(func() { _ = server.Close() })
	return server
}

// watch runs work once MONITOR is on, and calls then when that many commands have been read.
func watch(ctx context.Context, login *redis.Options, work func(), commands int, then func()) (*Report, error) {
	work, then = sync.OnceFunc(work), sync.OnceFunc(then)
	return Monitor(ctx, login, time.Minute, func(_ time.Duration, seen int) {
		if work(); seen >= commands {
			then()
		}
	})
}

func TestMonitorFollowsARealServer(t *testing.T) {
	server := startServer(t)
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	app := redis.NewClient(&redis.Options{Addr: server.Addr(), Password: secret, PoolSize: 1})
	defer app.Close()
	const script = "return redis.call('set', 'stock:42', 'hunter2')"
	sha, err := app.ScriptLoad(ctx, script).Result()
	require.NoError(t, err)
	calls := [][]any{
		{"AUTH", secret},
		{"MSET", "a \"\\\xff\r\n\a\b\t", secret, "b", secret},
		{"WATCH", "w"}, {"MULTI"}, {"SET", "x", secret}, {"EXEC"},
		{"EVAL", script, 1, "cart:9", secret}, {"EVALSHA", sha, 1, "cart:9"},
		{"SELECT", 3}, {"SET", "k", secret},
	}
	const callsByScripts = 2
	report, err := watch(ctx, &redis.Options{Addr: server.Addr(), Password: secret}, func() {
		for _, args := range calls {
			require.NoError(t, app.Do(ctx, args...).Err())
		}
	}, len(calls)+callsByScripts, stop)

	require.NoError(t, err)
	assert.Equal(t, len(calls)+callsByScripts, report.Commands)
	assert.Equal(t, []string{
		"refused - 2x script " + sha[:shaInShape] + " [cart:9 stock:42]",
		"refused - 1x SELECT 3 []",
		"refused - 1x keys in database 3 [k]",
		"weakened emulate 1x WATCH MULTI SET EXEC [w x]",
		`weakened split 1x MSET ["a \"\\\xff\r\n\a\b\t" b]`,
	}, strings.Split(summary(report), "; "))
	var printed strings.Builder
	require.NoError(t, report.WriteTable(&printed))
	require.NoError(t, report.WriteJSON(&printed))
	assert.NotContains(t, printed.String(), secret)
}

func TestMonitorNeedsOnlyItsOwnRightAndKeepsWhatItSawIfTheServerStops(t *testing.T) {
	server := startServer(t)
	require.NoError(t, server.Client().Do(t.Context(), "ACL", "SETUSER", "auditor", "on", ">pw", "+monitor").Err())
	report, err := watch(t.Context(), &redis.Options{Addr: server.Addr(), Username: "auditor", Password: "pw"}, func() {
		require.NoError(t, server.Client().Del(t.Context(), "a", "b").Err())
	}, 1, server.Kill)
	require.ErrorContains(t, err, "ended MONITOR early")
	assert.Equal(t, "weakened split 1x DEL [a b]", summary(report))
}

func TestMonitorNamesWhyItHasNoReport(t *testing.T) {
	for name, c := range map[string]struct {
		args           []string
		password, want string
	}{
		"no password":    {nil, "", "NOAUTH"},
		"wrong password": {nil, secret + "x", "WRONGPASS"},
		"idle":           {nil, secret, "ran no commands"},
		"disabled":       {[]string{"--rename-command", "MONITOR", "hidden"}, secret, "MONITOR was refused"},
		"cluster node":   {[]string{"--cluster-enabled", "yes"}, secret, "cluster node"},
	} {
		t.Run(name, func(t *testing.T) {
			login := &redis.Options{Addr: startServer(t, c.args...).Addr(), Password: c.password}
			report, err := Monitor(t.Context(), login, time.Millisecond, func(time.Duration, int) {})
			require.ErrorContains(t, err, c.want)
			assert.NotContains(t, err.Error(), secret)
			assert.Nil(t, report)
		})
	}
}
