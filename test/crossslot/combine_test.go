package crossslot

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/test/harness"
)

func TestRefusalsNameTheRemedy(t *testing.T) {
	cluster := harness.Shared(t)
	strict := cluster.Proxy(t, func(c *config.Config) { c.CrossSlot = config.CrossSlotStrict }).Dial(t)
	for _, line := range []string{"SUNION a b", "SUNIONSTORE a b", "COPY a b", "SORT a STORE b"} {
		require.Regexp(t, "hash tag.*cross_slot to split", strict.ExpectError(line, "CROSSSLOT").Text)
	}
	for _, client := range []*harness.Client{strict, cluster.Proxy(t).Dial(t)} {
		for _, line := range []string{"RENAME a b", "LMOVE a b LEFT LEFT", "MSETNX a 1 b 2", "SORT a BY w*", "SORT a GET w* STORE b"} {
			require.Contains(t, client.ExpectError(line, "CROSSSLOT").Text, "cross_slot to emulate")
		}
		client.Expect("SORT a BY nosort", "*0\r\n")
	}
}

func TestScoresArePrintedAsByTheServer(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var fill strings.Builder
	for i := range 6000 {
		score := []float64{
			math.Float64frombits(random.Uint64()), random.NormFloat64() * math.Pow10(random.IntN(50)-25),
			float64(random.IntN(2000)-1000) * math.Pow10(random.IntN(50)-25), math.Ldexp(1, random.IntN(2098)-1074),
		}[i%4]
		if !math.IsNaN(score) && math.Abs(score) > 1e-307 {
			fmt.Fprintf(&fill, " %s m%d", strconv.FormatFloat(score, 'g', -1, 64), i)
		}
	}
	lines := []string{"ZADD a" + fill.String(), "ZUNION 2 a b WITHSCORES", "ZADD c 1 x 0 y inf z", "ZUNIONSTORE b 1 a", "ZRANGE b 0 -1 WITHSCORES"}
	for _, weight := range strings.Fields("-1 0 -0 .5 5. 1E3 +inf -Infinity nan 0x10 0x1p-2 0xe 1_0 1e999 1e-999 0e-999 1e-320 '' 1e e1 0x") {
		lines = append(lines, "ZUNION 2 c d WEIGHTS "+weight+" 1 WITHSCORES", "ZINTER 3 c c a WEIGHTS 1 "+weight+" 1")
	}
	harness.SameAsOneRedis(t, lines...)
}

func counted(format string, count int) string {
	var words strings.Builder
	for i := range count {
		fmt.Fprintf(&words, format, i)
	}
	return words.String()
}

func TestLargeAndOddValues(t *testing.T) {
	harness.SameAsOneRedis(t,
		"PFADD a"+counted(" x%d", 20000), "PFADD b"+counted(" y%d", 300), "PFCOUNT a b c", "PFCOUNT b c",
		"PFMERGE c a b", "GET c", "APPEND b junk", "PFCOUNT a b", "PFMERGE c b", "SET b HYLL", "PFCOUNT a b",
		"SADD s"+counted(" %d", 17000), "SUNIONSTORE t s", "SINTERCARD 2 s t", "ZUNIONSTORE u 2 s t", "ZCOUNT u 2 2",
		"SADD i 30 1 200", "SADD j 7 30 -2", "SUNION i j", "SDIFF i j", "SINTER i j",
		"SET x "+counted("%d", 300), "SET y "+counted("%o", 300), "LCS x y", "LCS x y IDX WITHMATCHLEN",
		"GEOADD g 15 37 p", "GEORADIUS g 15 37 1 km STORE first STOREDIST last", "EXISTS first", "ZRANGE last 0 -1 WITHSCORES")
}

func TestExpiryAndStreamsTravelExactly(t *testing.T) {
	harness.SameAsOneRedisWith(t, emulate,
		"XADD a 1-1 f v", "XGROUP CREATE a g 0", "XREADGROUP GROUP g c STREAMS a >", "PEXPIREAT a 4102444800123",
		"COPY a b", "RENAME b c", "PEXPIRETIME c", "XPENDING c g", "EXISTS b",
		"XREADGROUP GROUP g c STREAMS a c 0 0", "SET b 1", "RENAME b c", "TTL c")
}

func TestSortPatterns(t *testing.T) {
	harness.SameAsOneRedisWith(t, emulate,
		"RPUSH l a b c d e", `MSET w:a " 3" w:b "" w:c 0x10 w:d -inf`, "SORT l BY w:* GET # GET w:*",
		"SORT l BY w:* ALPHA", "SORT l BY w:* ALPHA DESC STORE out", "LRANGE out 0 -1", "SORT l ALPHA DESC LIMIT 1 2 GET #",
		"SORT l BY nosort BY w:* DESC", "SORT l BY w:* GET w:* STORE l2", "LRANGE l2 0 -1",
		"ZADD z 1 c 2 a 3 b 4 d", "SORT z BY nosort DESC LIMIT 1 2 GET #", "SORT l BY nosort LIMIT 3 9 GET w:*",
		"MSET t:a z t:b y t:c x t:d w t:e v", "SORT l BY t:* ALPHA LIMIT 1 2",
		`SET w:e "1 "`, "SORT l BY w:*", "SORT l BY w:* junk", "SORT w:a BY w:*", "SORT none BY w:* STORE out", "EXISTS out")
}

var overLimit = []string{
	"SUNION set b", "SUNIONSTORE b set", "ZUNION 2 set b", "BITOP OR b text", "PFCOUNT text b", "COPY set b",
	"RENAME set b", "SORT set ALPHA STORE b", "SORT list BY nosort GET t*",
}

func TestGatherLimitRefusesBeforeReading(t *testing.T) {
	cluster := harness.Shared(t)
	client := cluster.Proxy(t, emulate, func(c *config.Config) { c.Limits.GatherSize = 100 << 10 }).Dial(t)
	large := strings.Repeat("x", 4<<20)
	client.Pipeline("SADD set"+counted(" m%d", 100)+" "+large, "SET text "+large, "RPUSH list ext")
	sent := func() (total int) {
		for _, node := range cluster.Masters() {
			count, err := strconv.Atoi(harness.InfoFields(node.Client().Info(t.Context(), "stats").Val())["total_net_output_bytes"])
			require.NoError(t, err)
			total += count
		}
		return total
	}
	client.Do("WAIT 1 0")
	before := sent()
	for _, line := range overLimit {
		require.Contains(t, client.ExpectError(line, "CROSSSLOT").Text, "limits.gather_size", line)
	}
	require.Less(t, sent()-before, len(large)/2)
	client.Expect("SUNIONSTORE {set}copy set b", ":101\r\n") // a source beside the destination is not gathered
	require.Equal(t, []string{"list", "set", "text", "{set}copy"}, storedKeys(t, cluster.Masters()...))
}

func TestRightsAndFullMemory(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{})
	proxy := cluster.Proxy(t, emulate)
	login := func(name, rules string) *harness.Client {
		cluster.OnAll(t, "ACL SETUSER "+name+" on >secret +@connection "+rules)
		client := proxy.Dial(t)
		client.Expect("AUTH "+name+" secret", "+OK\r\n")
		return client
	}
	proxy.Dial(t).Pipeline("SADD app:{a}1 1", "SADD app:{a}2 2", "SADD app:b 2 3", "SADD other 4", "RPUSH app:list x")
	reads := func(client *harness.Client) {
		client.Expect("SUNION app:{a}1 app:{a}2 app:b", harness.Array("1", "2", "3"))
		client.Expect("ZINTER 2 app:{a}2 app:b WITHSCORES", harness.Array("2", "2"))
		client.Expect("PFCOUNT app:x app:y", ":0\r\n")
	}
	reads(login("reader", "~app:* +@read"))
	reads(login("unmeasured", "~app:* +@read -memory"))

	app := login("app", "~app:* +@all -@dangerous -sdiff -smove")
	destinations := []string{"app:d", "app:{tag}d", "app:{}d", "app:{d", "app:}d{", "app:{{d}}", "app:{}{d}"}
	stores := func() {
		for _, destination := range destinations {
			app.Expect("SUNIONSTORE "+destination+" app:{a}1 app:b "+destination, ":3\r\n")
		}
	}
	stores()
	for _, line := range []string{
		"SDIFF app:b app:d", "SMOVE app:b app:d 2", "SUNION app:b other", "SUNIONSTORE app:d other", "SUNIONSTORE other app:b",
		"LMOVE app:list elsewhere LEFT LEFT", "RENAME app:list app:new", "MSETNX app:new 1 elsewhere 2",
	} {
		app.ExpectError(line, "NOPERM")
	}
	login("sorter", "~app:* +@all").ExpectError("SORT app:list BY app:*", "ERR BY option of SORT denied")
	login("nomulti", "~* +@read +@write").ExpectError("SUNIONSTORE app:new app:b", "NOPERM")

	keys := storedKeys(t, cluster.Masters()...)
	require.Len(t, keys, 5+len(destinations))
	cluster.OnAll(t, "CONFIG SET maxmemory 1")
	reads(app)
	app.ExpectError("SUNIONSTORE app:new app:b", "OOM")
	cluster.OnAll(t, "CONFIG SET maxmemory 0")

	openMigrations(t, cluster, destinations)
	stores()
	require.Equal(t, keys, storedKeys(t, cluster.Masters()...))
}

func TestInsideTransactions(t *testing.T) {
	harness.SameAsOneRedisWith(t, emulate,
		"RPUSH l 1 2", "MSET w1 9 w2 8", "SADD s 1",
		"MULTI", "SORT l BY w* GET w*", "EXEC",
		"MULTI", "SADD t 2", "SUNIONSTORE u s t", "RENAME u v", "SORT l BY w* STORE m", "RPOPLPUSH m l", "RENAME none v", "SCARD v", "EXEC")
}
