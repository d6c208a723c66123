package clients

import (
	"context"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/rueidis"
	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/test/harness"
)

const addScript = "return redis.call('incrby', KEYS[1], ARGV[1])"

// oneKeyPerMaster holds for a new cluster.
var oneKeyPerMaster = []string{"a", "b", "c"}

func TestGoRedis(t *testing.T) {
	ctx := t.Context()
	client := redis.NewClient(&redis.Options{Addr: harness.Shared(t).Proxy(t).Addr()})
	t.Cleanup(func() { _ = client.Close() })

	_, err := client.Pipelined(ctx, func(pipe redis.Pipeliner) error {
		for range 100 {
			for _, key := range oneKeyPerMaster {
				pipe.Incr(ctx, key)
			}
		}
		return nil
	})
	require.NoError(t, err)
	require.Equal(t, []any{"100", "100", nil, "100"}, client.MGet(ctx, "a", "b", "missing", "c").Val())

	script := redis.NewScript(addScript)
	for _, key := range oneKeyPerMaster {
		require.Equal(t, int64(105), script.Run(ctx, client, []string{key}, 5).Val())
	}

	double := func(meanwhile func()) error {
		return client.Watch(ctx, func(tx *redis.Tx) error {
			value, _ := tx.Get(ctx, "a").Int()
			meanwhile()
			_, err := tx.TxPipelined(ctx, func(pipe redis.Pipeliner) error { return pipe.Set(ctx, "a", 2*value, 0).Err() })
			return err
		}, "a")
	}
	require.ErrorIs(t, double(func() { client.Incr(ctx, "a") }), redis.TxFailedErr)
	require.NoError(t, double(func() {}))
	require.Equal(t, "212", client.Get(ctx, "a").Val())

	subscription := client.Subscribe(ctx, "news")
	t.Cleanup(func() { _ = subscription.Close() })
	_, err = subscription.Receive(ctx)
	require.NoError(t, err)
	require.Equal(t, int64(1), client.Publish(ctx, "news", "hello").Val())
	message, err := subscription.ReceiveMessage(ctx)
	require.NoError(t, err)
	require.Equal(t, "hello", message.Payload)
}

func newRueidis(t *testing.T) rueidis.Client {
	t.Helper()
	client, err := rueidis.NewClient(rueidis.ClientOption{InitAddress: []string{harness.Shared(t).Proxy(t).Addr()}})
	require.NoError(t, err)
	t.Cleanup(client.Close)
	require.Equal(t, rueidis.ClientModeStandalone, client.Mode())
	return client
}

func TestRueidis(t *testing.T) {
	ctx, client := t.Context(), newRueidis(t)
	integer := func(result rueidis.RedisResult) int64 {
		n, err := result.AsInt64()
		require.NoError(t, err)
		return n
	}
	var increments rueidis.Commands
	for i := range 300 {
		increments = append(increments, client.B().Incr().Key(oneKeyPerMaster[i%3]).Build())
	}
	for i, result := range client.DoMulti(ctx, increments...) {
		require.Equal(t, int64(i/3+1), integer(result))
	}

	script := rueidis.NewLuaScript(addScript)
	for _, key := range oneKeyPerMaster {
		require.Equal(t, int64(105), integer(script.Exec(ctx, client, []string{key}, []string{"5"})))
	}

	require.NoError(t, client.Dedicated(func(c rueidis.DedicatedClient) error {
		require.NoError(t, c.Do(ctx, c.B().Watch().Key("a").Build()).Error())
		results, err := c.DoMulti(ctx, c.B().Multi().Build(), c.B().Incr().Key("a").Build(), c.B().Exec().Build())[2].AsIntSlice()
		require.Equal(t, []int64{106}, results)
		return err
	}))

	listening, stop := context.WithTimeout(ctx, harness.Patience)
	defer stop()
	var heard string
	ended := make(chan error, 1)
	go func() {
		ended <- client.Receive(listening, client.B().Subscribe().Channel("news").Build(), func(message rueidis.PubSubMessage) {
			heard = message.Message
			stop()
		})
	}()
	harness.Eventually(t, "the subscriber", func() bool {
		return integer(client.Do(ctx, client.B().Publish().Channel("news").Message("hello").Build())) == 1
	})
	require.ErrorIs(t, <-ended, context.Canceled)
	require.Equal(t, "hello", heard)
}

func TestRueidisCachesUntilInvalidated(t *testing.T) {
	ctx, client := t.Context(), newRueidis(t)
	for round := range 3 {
		want := strconv.Itoa(round)
		for _, key := range oneKeyPerMaster {
			require.NoError(t, client.Do(ctx, client.B().Set().Key(key).Value(want).Build()).Error())
			harness.Eventually(t, "the new value to be served from the cache", func() bool {
				result := client.DoCache(ctx, client.B().Get().Key(key).Cache(), time.Hour)
				got, _ := result.ToString()
				return got == want && result.IsCacheHit()
			})
		}
	}

	require.NoError(t, client.Do(ctx, client.B().Flushall().Build()).Error())
	harness.Eventually(t, "the flush to empty the cache", func() bool {
		values, err := rueidis.MGetCache(client, ctx, time.Hour, oneKeyPerMaster)
		require.NoError(t, err)
		return !slices.ContainsFunc(oneKeyPerMaster, func(key string) bool {
			value := values[key]
			return !value.IsNil()
		})
	})
}
