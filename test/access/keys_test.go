package access

import (
	"crypto/sha1"
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/test/harness"
)

// Keys that start with in: are the restricted users'. No two share a slot.
var fixture = []string{
	"FLUSHALL",
	"MSET in:s 1 in:s2 2 out:s 3", "RPUSH in:l 2 1", "RPUSH in:l2 3", "RPUSH out:l 4",
	"SADD in:e a b", "SADD in:e2 b", "SADD out:e b c", "ZADD in:z 1 a", "ZADD in:z2 2 a", "ZADD out:z 3 b",
	"PFADD in:h a", "PFADD in:h2 b", "PFADD out:h c", "GEOADD in:g 1 1 a", "XADD in:x 1-1 f v", "XADD in:x2 1-1 f v", "XADD out:x 1-1 f v",
	"XGROUP CREATE in:x g 0", "XGROUP CREATE in:x2 g 0", "XGROUP CREATE out:x g 0",
}

// In these, @ stands for a second key of a type, which is the user's or is not.
var acrossSlots = []string{
	"MGET in:s @s", "MSET in:s 9 @s 9", "MSETNX in:new 9 @n 9", "DEL in:s @s", "UNLINK in:s @s", "EXISTS in:s @s", "TOUCH in:s @s",
	"SINTER in:e @e", "SINTERCARD 2 in:e @e", "SUNIONSTORE in:e @e", "SDIFFSTORE @e in:e", "SMOVE in:e @e a",
	"ZUNION 2 in:z @z", "ZUNIONSTORE in:z 1 @z", "ZRANGESTORE @z in:z 0 -1", "GEOSEARCHSTORE @z in:g FROMMEMBER a BYRADIUS 1 km",
	"BITOP OR in:s @s", "PFCOUNT in:h @h", "PFMERGE in:h @h", "LCS in:s @s",
	"COPY in:s @s REPLACE", "RENAME in:s @s", "RENAMENX in:s @n", "LMOVE in:l @l LEFT LEFT", "RPOPLPUSH in:l @l", "SORT in:l STORE @l",
	"BLPOP in:l @l 0", "BRPOP in:l @l 0", "LMPOP 2 in:l @l LEFT", "BLMPOP 0 2 in:l @l LEFT", "BLMOVE in:l @l LEFT LEFT 0", "BRPOPLPUSH in:l @l 0",
	"BZPOPMIN in:z @z 0", "ZMPOP 2 in:z @z MIN", "BZMPOP 0 2 in:z @z MIN",
	"XREAD STREAMS in:x @x 0 0", "XREADGROUP GROUP g c STREAMS in:x @x > >", "WATCH in:s @s",
}

// contents describes every key.
func contents(client *harness.Client) map[string]string {
	found := map[string]string{}
	for _, key := range client.Do("KEYS *").Texts() {
		read := map[string]string{
			"string": "GET %s", "list": "LRANGE %s 0 -1", "set": "SORT %s ALPHA", "zset": "ZRANGE %s 0 -1 WITHSCORES", "stream": "XPENDING %s g",
		}[client.Do("TYPE "+key).Text]
		if strings.Contains(key, ":h") {
			read = "PFCOUNT %s"
		}
		found[key] = client.Do(fmt.Sprintf(read, key)).Raw
	}
	return found
}

func TestCommandsAcrossSlotsAreJudgedWhole(t *testing.T) {
	w := newWorld(t, emulate)
	w.addUser(t, "prefixed", "~in:* +@all")
	w.addUser(t, "reads-out", "~in:* %R~out:* +@all")
	w.addUser(t, "all-but-o", "~[^o]* +@all")
	w.addUser(t, "steps-only", "~* +@all")
	adminProxy, adminOracle := w.connect(t, "default")
	second := regexp.MustCompile(`@(\w)`)
	for _, form := range acrossSlots {
		name, _, _ := strings.Cut(form, " ")
		adminProxy.Expect("ACL SETUSER steps-only +@all -"+name, ok)
		adminOracle.Expect("ACL SETUSER steps-only +@all -"+name, ok)
		own, foreign := second.ReplaceAllString(form, "in:${1}2"), second.ReplaceAllString(form, "out:$1")
		for _, trial := range [][2]string{{"prefixed", own}, {"prefixed", foreign}, {"reads-out", foreign}, {"all-but-o", foreign}, {"steps-only", own}} {
			adminProxy.Pipeline(fixture...)
			adminOracle.Pipeline(fixture...)
			proxy, oracle := w.connect(t, trial[0])
			assert.Equal(t, oracle.Do(trial[1]).Raw, proxy.Do(trial[1]).Raw, trial)
			assert.Equal(t, contents(adminOracle), contents(adminProxy), trial)
			proxy.Close()
			oracle.Close()
		}
	}
}

func TestWriteThatNoOneSelectorCovers(t *testing.T) {
	w := newWorld(t)
	w.addUser(t, "twofold", "+echo (~a +@all) (~b +@all)")
	w.compare(t, "twofold", "SET a 1", "SET b 1", "MSET a 2 b 2", "DEL a b", "GET a", "GET b")
}

func TestUserWithAllKeysSplitsWithoutAsking(t *testing.T) {
	w := newWorld(t, oneWorker)
	w.addUser(t, "app", "~* +@all -@dangerous")
	app := logIn(t, w.proxy.Addr(), "app")
	before := harness.Errors(t, "CROSSSLOT", w.cluster.Masters()...)
	const rounds = 300
	for range rounds {
		app.Expect("MSET a 1 b 2", ok)
	}
	require.Less(t, harness.Errors(t, "CROSSSLOT", w.cluster.Masters()...)-before, rounds/3)
	app.Expect("DEL a b ''", ":2\r\n")
}

func TestFanOutsAndSubscriptionsFollowTheUser(t *testing.T) {
	w := newWorld(t, oneWorker)
	w.addUser(t, "news", "~in:* &news:* +@all -flushall -keys")
	w.addUser(t, "sport", "&sport:* +@all")
	w.compare(t, "default", "MSET a 1 b 2 c 3")
	w.compare(t, "news", "FLUSHALL", "KEYS *", "DBSIZE", "PUBLISH sport:1 x", "SPUBLISH sport:1 x", "PUBLISH news:1 x")

	sport, news := logIn(t, w.proxy.Addr(), "sport"), logIn(t, w.proxy.Addr(), "news")
	require.Equal(t, "subscribe", sport.Do("SUBSCRIBE sport:1").Elems[0].Text)
	w.compare(t, "news", "SUBSCRIBE sport:1", "SUBSCRIBE news:1 sport:1", "PSUBSCRIBE *", "SSUBSCRIBE sport:1", "PUBSUB NUMSUB news:1")
	require.Equal(t, "subscribe", news.Do("SUBSCRIBE news:1").Elems[0].Text)

	w.cluster.OnAll(t, "ACL SETUSER news resetchannels")
	require.Empty(t, news.ReadUntilClosed())
	harness.Dial(t, w.cluster.Master(0).Addr()).Do("PUBLISH sport:1 goal")
	sport.ExpectNext(harness.Array("message", "sport:1", "goal"))
}

func TestTrackingReportsOnlyWhatTheUserRead(t *testing.T) {
	w := newWorld(t)
	w.addUser(t, "app", "~in:* +@all")
	app, admin := logIn(t, w.proxy.Addr(), "app").Hello(3), w.proxy.Dial(t)
	app.Expect("CLIENT TRACKING ON", ok)
	app.ExpectError("GET out:k", "NOPERM")
	app.Expect("GET in:k", "_\r\n")
	admin.Expect("SET out:k 1", ok)
	admin.Expect("SET in:k 1", ok)
	require.Equal(t, []string{"in:k"}, app.Read().Elems[1].Texts())
	admin.Expect("ACL SETUSER app -client|tracking", ok)
	app.ExpectError("CLIENT TRACKING ON NOLOOP", "NOPERM")
}

func TestSuppliedScriptNeedsTheRightToEvalsha(t *testing.T) {
	w := newWorld(t)
	const script = "return redis.call('incr', KEYS[1])"
	run := fmt.Sprintf("EVALSHA %x 1 ", sha1.Sum([]byte(script)))
	w.addUser(t, "app", "~* +@all -evalsha -script")
	w.addUser(t, "prefixed", "~in:* +@all")
	w.compare(t, "default", `SCRIPT LOAD "`+script+`"`)
	w.cluster.OnAll(t, "SCRIPT FLUSH")
	w.compare(t, "app", run+"k", "SET {k}1 1", run+"{k}2", run+"{k}3", "MULTI", run+"k", "EXEC", "EXISTS k {k}2 {k}3")
	w.compare(t, "prefixed", run+"k", run+"in:k", "GET in:k")
}

func TestUserWithoutREADONLYReadsFromMastersWithoutRedialling(t *testing.T) {
	w := newWorld(t, oneWorker, func(cfg *config.Config) { cfg.ReadFrom = config.ReadPreferReplica })
	w.addUser(t, "app", "~* +get")
	w.proxy.Dial(t).Expect("SET {b}k v", ok)
	app, replica := logIn(t, w.proxy.Addr(), "app"), w.cluster.Replicas(0)[0]
	denials := func() int { return harness.Errors(t, "NOPERM", replica) }
	before := denials()
	harness.Eventually(t, "a read to try the replica", func() bool {
		app.Expect("GET {b}k", harness.Bulk("v"))
		return denials() > before
	})
	for range 200 {
		app.Expect("GET {b}k", harness.Bulk("v"))
	}
	require.Less(t, denials()-before, 10)
}
