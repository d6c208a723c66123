package faults

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/test/harness"
)

// seatGuests connects clients whose state lives on the master of {b}: waiters,
// subscribers, a cache and a script. The function that it returns requires each
// to work as before, and then disconnects them.
func seatGuests(t *testing.T, proxy *harness.Proxy) (serve func()) {
	t.Helper()
	host := proxy.Dial(t)
	oneSlot, severalSlots := proxy.Dial(t), proxy.Dial(t)
	oneSlot.Send("BLPOP {b}near 0")
	severalSlots.Send("BLPOP {a}none {b}far 0")
	host.AwaitBlocked(2)

	subscribers := map[string]*harness.Client{"PUBLISH": proxy.Dial(t), "SPUBLISH": proxy.Dial(t)}
	require.Len(t, subscribers["PUBLISH"].Do("SUBSCRIBE {b}news").Elems, 3)
	require.Len(t, subscribers["SPUBLISH"].Do("SSUBSCRIBE {b}news").Elems, 3)

	cache := proxy.Dial(t).Hello(3)
	cache.Expect("CLIENT TRACKING ON", ok)
	cache.Expect("GET {b}cached", "_\r\n")
	sha := host.Do(`SCRIPT LOAD "return redis.call('getdel', KEYS[1])"`).Text

	return func() {
		t.Helper()
		host.Expect("RPUSH {b}near 1", harness.Integer(1))
		oneSlot.ExpectNext(harness.Array("{b}near", "1"))
		host.Expect("RPUSH {b}far 2", harness.Integer(1))
		severalSlots.ExpectNext(harness.Array("{b}far", "2"))

		// What is published while a subscription is being restored is lost.
		for publish, subscriber := range subscribers {
			harness.Eventually(t, publish+" to be heard", func() bool {
				host.Expect(publish+" {b}news extra", harness.Integer(1))
				message, err := subscriber.TryRead(200 * time.Millisecond)
				return err == nil && slices.Contains(message.Texts(), "extra")
			})
			subscriber.Close()
		}

		host.Expect("SET {b}cached new", ok)
		require.Contains(t, cache.Read().Raw, "invalidate")
		require.Equal(t, "new", replyAmongPushes(cache, "GET {b}cached").Text)
		host.Expect("EVALSHA "+sha+" 1 {b}cached", harness.Bulk("new"))
		require.Contains(t, cache.Read().Raw, "invalidate")
		cache.Close()
		harness.Eventually(t, "the subscribers to leave", func() bool {
			return len(host.Do("PUBSUB CHANNELS").Elems)+len(host.Do("PUBSUB SHARDCHANNELS").Elems) == 0
		})
	}
}

func replyAmongPushes(client *harness.Client, line string) harness.Reply {
	reply := client.Do(line)
	for reply.Kind == '>' {
		reply = client.Read()
	}
	return reply
}
