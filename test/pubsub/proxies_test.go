package pubsub

import (
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/test/harness"
)

func TestPubSubCountsTheSubscribersOfAllProxies(t *testing.T) {
	cluster := harness.Shared(t)
	here, there := cluster.Proxy(t), cluster.Proxy(t)
	listen(t, here, "SUBSCRIBE room", "PSUBSCRIBE both*")
	listen(t, there, "SUBSCRIBE room far", "PSUBSCRIBE both* other*")
	listen(t, there, "SUBSCRIBE room")
	leaver := listen(t, there, "SUBSCRIBE room")
	asker := here.Dial(t)
	counts := func(room, far int) string {
		return "*4\r\n" + harness.Bulk("room") + harness.Integer(room) + harness.Bulk("far") + harness.Integer(far)
	}
	asker.Expect("PUBSUB NUMSUB room far", counts(4, 1))
	require.ElementsMatch(t, []string{"room", "far"}, asker.Do("PUBSUB CHANNELS").Texts())
	asker.Expect("PUBSUB CHANNELS f*", harness.Array("far"))
	asker.Expect("PUBSUB NUMPAT", ":2\r\n")

	awaitCounts := func(room, far int) {
		harness.Eventually(t, "the counts to fall", func() bool { return asker.Do("PUBSUB NUMSUB room far").Raw == counts(room, far) })
	}
	expectNoMore(t, leaver, "UNSUBSCRIBE room")
	awaitCounts(3, 1)
	require.NoError(t, there.Close())
	awaitCounts(1, 0)
	asker.Expect("PUBSUB CHANNELS", harness.Array("room"))
}

func TestAPublishWaitsForASubscriptionThatWasSentBeforeIt(t *testing.T) {
	proxy := harness.Shared(t).Proxy(t, func(c *config.Config) { c.Workers = 3 })
	publisher := proxy.Dial(t)
	for i := range 300 {
		subscriber, channel := proxy.Dial(t), "channel"+strconv.Itoa(i)
		subscriber.Expect("PING", "+PONG\r\n")
		subscriber.Send([]string{"SUBSCRIBE ", "PSUBSCRIBE "}[i%2] + channel)
		publisher.Pipeline([][]string{
			{"PUBLISH " + channel + " first"},
			{"MULTI", "PUBLISH " + channel + " first", "EXEC"},
			{`EVAL "return redis.call('publish', ARGV[1], 'first')" 0 ` + channel},
		}[i%3]...)
		subscriber.Read()
		publisher.Do("PUBLISH " + channel + " second")
		require.Equal(t, "first", payload(t, subscriber))
		subscriber.Close()
	}
}

func TestNotificationsOfFieldsAreTakenFromEveryMaster(t *testing.T) {
	cluster := harness.Shared(t)
	proxy := cluster.Proxy(t)
	for _, family := range []string{"subkeyspace", "subkeyevent", "subkeyspaceitem", "subkeyspaceevent"} {
		channel := "__" + family + "@0__:name"
		listen(t, proxy, "SUBSCRIBE "+channel)
		require.Equal(t, 3, onNodes(t, "PUBSUB NUMSUB "+channel, cluster.Masters()...), channel)
	}
}

func TestASubscriberKeepsTheLoginThatItLastGave(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{Shards: 1, Replicas: 1})
	cluster.OnAll(t, "ACL SETUSER app on >old +@all ~* &*")
	proxy := cluster.Proxy(t)
	subscriber, publisher := proxy.Dial(t).Hello(3), proxy.Dial(t)
	subscriber.Expect("AUTH app old", "+OK\r\n")
	subscribe(t, subscriber, "SUBSCRIBE news")
	cluster.OnAll(t, "ACL SETUSER app >new")
	subscriber.Expect("AUTH app new", "+OK\r\n")
	cluster.OnAll(t, "ACL SETUSER app <old")

	former := cluster.Master(0)
	require.NoError(t, cluster.Failover(t.Context(), 0))
	former.Kill()
	harness.Eventually(t, "the subscription to move", func() bool {
		publisher.Do("PUBLISH news early")
		return onNodes(t, "PUBSUB NUMSUB news", cluster.Master(0)) == 1
	})
	publisher.Do("PUBLISH news late")
	for payload(t, subscriber) != "late" {
		continue
	}
}

func TestAShardMessageThatWasHeldUpStillWaitsForItsSubscribers(t *testing.T) {
	t.Parallel()
	cluster := harness.NewRelayedCluster(t, localcluster.Options{})
	proxy := cluster.Proxy(t, func(c *config.Config) { c.Timeout = 8 * time.Second })
	subscriber, publisher := listen(t, proxy, "SSUBSCRIBE {b}ch"), proxy.Dial(t)
	publisher.Expect("MSET {b} 1 {c} 1", "+OK\r\n") // so that it needs no new link, as the subscriber does
	cluster.Relay(cluster.Master(0)).Silence()
	publisher.Send("SPUBLISH {b}ch hello")
	_, err := publisher.TryRead(2100 * time.Millisecond) // longer than a publisher waits for subscribers
	require.Error(t, err)
	cluster.Relay(cluster.Master(1)).Delay(100 * time.Millisecond)
	cluster.Move(t, "{b}ch", 1)
	cluster.Relay(cluster.Master(0)).Resume()
	publisher.ExpectNext(":1\r\n")
	require.Equal(t, "hello", payload(t, subscriber))
}

func TestEachShardMessageOfAPipelineWaitsForItsOwnSubscribers(t *testing.T) {
	t.Parallel()
	cluster := harness.NewRelayedCluster(t, localcluster.Options{})
	cluster.OnAll(t, "ACL SETUSER app on >pw ~* &* +@all")
	proxy := cluster.Proxy(t, func(c *config.Config) { c.Workers, c.Timeout = 1, 20*time.Second })
	early, late, publisher := listen(t, proxy, "SSUBSCRIBE {a}1"), proxy.Dial(t), proxy.Dial(t)
	subscribe(t, early, "SSUBSCRIBE {b}other") // so that only the other user needs a new link
	late.Expect("AUTH app pw", "+OK\r\n")
	subscribe(t, late, "SSUBSCRIBE {a}2")
	publisher.Do("SET b 1")
	cluster.Relay(cluster.Master(0)).Delay(30 * time.Millisecond)
	cluster.Move(t, "a", 0)
	publisher.Pipeline("SPUBLISH {a}1 first", "SPUBLISH {a}2 first")
	publisher.Do("SPUBLISH {a}2 second")
	require.Equal(t, "first", payload(t, early))
	require.Equal(t, "first", payload(t, late))
}

func TestShardMessagesThatOutwaitADeadMasterArrive(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{Shards: 1, Replicas: 1})
	proxy := cluster.Proxy(t, func(c *config.Config) { c.Timeout = 8 * time.Second })
	subscriber := listen(t, proxy, "SSUBSCRIBE news")
	cluster.Master(0).Kill()
	harness.Eventually(t, "the proxy to miss the master", func() bool { return strings.Contains(proxy.Log(), "cannot") })
	publishers := make([]*harness.Client, 16)
	for i := range publishers {
		publishers[i] = proxy.Dial(t)
		publishers[i].Send("SPUBLISH news hello")
	}
	_, err := publishers[0].TryRead(2500 * time.Millisecond) // longer than a publisher waits for subscribers
	require.Error(t, err)
	require.NoError(t, cluster.Replicas(0)[0].Client().Do(t.Context(), "CLUSTER", "FAILOVER", "TAKEOVER").Err())
	for _, publisher := range publishers {
		publisher.ExpectNext(":1\r\n")
		require.Equal(t, "hello", payload(t, subscriber))
	}
}

// Servers before Redis 7.2 put the message first, and inside EXEC's reply.
func TestOwnMessageFollowsTheReplyOfItsCommand(t *testing.T) {
	client := harness.Shared(t).Proxy(t).Dial(t).Hello(3)
	subscribe(t, client, "SUBSCRIBE own", "SSUBSCRIBE own")
	ways := [][]string{{"SPUBLISH own m"}, {"PUBLISH own m"}, {"MULTI", "PUBLISH own m", "EXEC"}, {`EVAL "return redis.call('publish','own','m')" 0`}}
	for range 50 {
		for _, lines := range ways {
			for _, reply := range client.Pipeline(lines...) {
				require.NotEqual(t, byte('>'), reply.Kind, "%q gave %s", lines, reply)
			}
			require.Equal(t, "m", payload(t, client))
		}
	}
}

func TestAPublishDoesNotWaitForTheReplyToTheOneBefore(t *testing.T) {
	t.Parallel()
	cluster := harness.NewRelayedCluster(t, localcluster.Options{Shards: 1})
	harness.EachTransport(t, func(t *testing.T, transport harness.Tweak) {
		publisher, subscriber := cluster.Proxy(t, transport).Dial(t), harness.Dial(t, cluster.Master(0).Addr())
		subscribe(t, subscriber, "SUBSCRIBE news")
		publisher.Do("PUBLISH other x")
		cluster.Relay(cluster.Master(0)).Mute()
		defer cluster.Relay(cluster.Master(0)).Resume()
		for _, text := range []string{"first", "second"} {
			publisher.Send("PUBLISH news " + text)
			require.Equal(t, text, payload(t, subscriber))
		}
	})
}
