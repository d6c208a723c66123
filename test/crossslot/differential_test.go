package crossslot

import (
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/test/harness"
)

// family is commands that suit one type. In a template <k> is a key, mostly of
// that type; <ks> is several, <nks> several after their count, <ws> a weight for
// each; <m> is a member, <n> a score; (a|b) is a choice.
type family struct {
	fill      string
	templates []string
}

var families = []family{
	{"SADD <k> <m> <m> <m> <m>", []string{
		"(SUNION|SINTER|SDIFF) <ks>", "(SUNIONSTORE|SINTERSTORE|SDIFFSTORE) <k> <ks>",
		"SINTERCARD <nks> (||LIMIT 1|LIMIT 0|LIMIT -1|LIMIT)", "SMOVE <k> <k> <m>",
		"ZUNION <nks> WITHSCORES", "ZINTERSTORE <k> <nks>", "SORT <k> (BY nosort|ALPHA|) (|DESC) STORE <k>",
	}},
	{"ZADD <k> <n> <m> <n> <m> <n> <m> <n> <m>", []string{
		"(ZUNION|ZINTER) <nks> (|WEIGHTS <ws>) (|AGGREGATE MIN|AGGREGATE max|AGGREGATE sum) (WITHSCORES|WITHSCORES|)",
		"(ZUNION|ZDIFF) <nks> (WITHSCORES|WITHSCORES|WEIGHTS x x x|AGGREGATE no|LIMIT 1)",
		"(ZUNIONSTORE|ZINTERSTORE) <k> <nks> (|WEIGHTS <ws>) (||AGGREGATE MIN|AGGREGATE MAX|WITHSCORES)",
		"ZDIFFSTORE <k> <nks>", "ZINTERCARD <nks> (|LIMIT 1|LIMIT x)",
		"ZRANGESTORE <k> <k> (0 -1|1 2 REV|0 5 BYSCORE|+inf -inf BYSCORE REV LIMIT 1 2|x y)",
		"ZMPOP <nks> (MIN|MAX) (|COUNT 2)", "(BZPOPMIN|BZPOPMAX) <ks> 0.002", "BZMPOP 0.002 <nks> MAX",
		"SORT <k> BY nosort (|DESC) GET # GET w:*",
	}},
	{"GEOADD <k> 13.36 38.11 <m> 15.08 37.5 <m> 14 37 <m>", []string{
		"GEOSEARCHSTORE <k> <k> (FROMLONLAT 15 37|FROMMEMBER <m>) (BYRADIUS 150|BYBOX 400 400) km ASC (|COUNT 1|STOREDIST)",
		"GEORADIUS <k> 15 37 (100|200|x) km (||WITHDIST) (STORE|STOREDIST) <k>", "GEORADIUSBYMEMBER <k> <m> 200 km STORE <k>",
	}},
	{"RPUSH <k> <m> <m> <m>", []string{
		"LMOVE <k> <k> (LEFT|right) (left|RIGHT|RIGHT|up)", "RPOPLPUSH <k> <k>", "LMPOP <nks> (LEFT|RIGHT) (|COUNT 2)",
		"(BLPOP|BRPOP) <ks> 0.002", "BLMPOP 0.002 <nks> LEFT", "BLMOVE <k> <k> LEFT RIGHT 0.002", "BRPOPLPUSH <k> <k> 0.002",
		"(SORT|SORT_RO) <k> (|BY w:*|BY h:*->f|BY h:*->text|ALPHA) (|DESC) (||LIMIT 1 2|LIMIT -1 -1|LIMIT 9 1|LIMIT x 1) " +
			"(|GET #|GET w:* GET h:*->text|GET none|GET h:*->) (|STORE <k>)",
	}},
	{"SET <k> (ohmytext|mynewtext|textmy|12345|'')", []string{
		"BITOP (AND|OR|XOR|NOT|NAND) <k> <ks>", "LCS <k> <k> (|LEN|IDX|IDX MINMATCHLEN 2 WITHMATCHLEN|LEN IDX|MINMATCHLEN x)",
		"STRALGO LCS (|IDX) KEYS <k> <k> (|LEN)", "MSETNX <k> <m> <k> <m> (|<k> <m>|<k>)", "MSET <k> <m> <k> (<m>|<m>|)", "MGET <ks>",
	}},
	{"PFADD <k> <m> <m> <n>", []string{"PFCOUNT <ks>", "PFMERGE <k> <ks>"}},
	{"XADD <k> (1|2|3|4)-1 f <m>", []string{
		"XREAD (|COUNT 1) (|BLOCK 1) STREAMS <k> <k> (0|2) (0|2)", "XGROUP CREATE <k> g 0 MKSTREAM",
		"XREADGROUP GROUP g (me|you) (|COUNT 1) (|BLOCK 1) (||NOACK) STREAMS <k> <k> (>|>|0) (>|>|0)",
	}},
}

var anyType = []string{
	"(RENAME|RENAMENX) <k> <k>", "COPY <k> <k> (|REPLACE|REPLACE|DB 0|DB x|junk)", "(DEL|UNLINK|EXISTS|TOUCH) <ks>",
	"EXPIRE <k> (36000|72000)", "EXPIRE <k> 108000",
}

// keyShapes give each family's keys: scattered, sharing a tag, and with odd braces.
var keyShapes = []string{"a%d", "b%d", "{t}%d", "{t}:%d", "{}%d", "x{%d"}

var (
	members     = []string{"1", "2", "3", "10", "-4", "2.5"}
	scores      = []string{"0", "1", "2", "-3", "0.1", "0.7", "1e17", "1.5e-7", "inf", "-inf"}
	choice      = regexp.MustCompile(`\([^)]*\)`)
	placeholder = regexp.MustCompile(`<\w+>`)
)

// generator makes random commands.
type generator struct{ *rand.Rand }

func (g generator) pick(from []string) string { return from[g.IntN(len(from))] }

func (g generator) expand(template string, family int) string {
	key := func() string {
		if g.IntN(12) == 0 {
			return fmt.Sprintf(g.pick(keyShapes), g.IntN(len(families)))
		}
		return fmt.Sprintf(g.pick(keyShapes), family)
	}
	count := 1 + g.IntN(3)
	several := func(one func() string) (words string) {
		for range count {
			words += " " + one()
		}
		return words
	}
	score := func() string { return g.pick(scores) }
	line := choice.ReplaceAllStringFunc(template, func(c string) string { return g.pick(strings.Split(c[1:len(c)-1], "|")) })
	line = placeholder.ReplaceAllStringFunc(line, func(name string) string {
		return map[string]func() string{
			"<k>": key, "<n>": score, "<m>": func() string { return g.pick(members) },
			"<ks>": func() string { return several(key) }, "<ws>": func() string { return several(score) },
			"<nks>": func() string { return strconv.Itoa(count) + several(key) },
		}[name]()
	})
	return strings.Join(strings.Fields(line), " ")
}

func (g generator) line() string {
	i := g.IntN(len(families))
	switch roll := g.IntN(20); {
	case roll < 7:
		return g.expand(families[i].fill, i)
	case roll < 10:
		return g.expand(g.pick(anyType), i)
	}
	return g.expand(g.pick(families[i].templates), i)
}

func scatteredKeys() (keys []string) {
	for i := range families {
		for _, shape := range keyShapes {
			keys = append(keys, fmt.Sprintf(shape, i))
		}
	}
	return keys
}

func fillSortWeights(t *testing.T, proxy, oracle *harness.Client) {
	for i, member := range members[1:] {
		harness.Compare(t, proxy, oracle, fmt.Sprintf("SET w:%s %d", member, i*7%3), fmt.Sprintf("HSET h:%s f %d text t%d", member, -i, i))
	}
}

// compareRandomly runs count commands that skip does not reject, in pipelines, and compares all data.
func compareRandomly(t *testing.T, g generator, proxy, oracle *harness.Client, count int, skip func(line string) bool) {
	t.Helper()
	var lines []string
	for len(lines) < count {
		line := g.line()
		name, _, _ := strings.Cut(line, " ")
		switch {
		case skip != nil && skip(line):
		case slices.Contains([]string{"SUNION", "SINTER", "SDIFF"}, name), name == "SORT" && strings.Contains(line, "nosort") && strings.Contains(line, "GET"):
			lines = append(lines, harness.Unordered(line))
		default:
			lines = append(lines, line)
		}
	}
	for pipeline := range slices.Chunk(lines, 25) {
		if harness.Compare(t, proxy, oracle, pipeline...); t.Failed() {
			t.Fatalf("in the pipeline %q", pipeline)
		}
	}
	for _, key := range scatteredKeys() {
		require.Equal(t, describe(oracle, key), describe(proxy, key), key)
	}
}

// fastTimers keeps the shortest time-outs short.
var fastTimers = localcluster.Options{Args: []string{"--hz", "500"}}

func TestRandomCommandsMatchOneRedis(t *testing.T) {
	t.Parallel()
	cluster, oracle := harness.NewCluster(t, fastTimers), harness.NewOracle(t, fastTimers)
	proxy := cluster.Proxy(t, emulate)
	harness.EachProtocol(t, func(t *testing.T, protocol int) {
		client, reference := proxy.Dial(t).Hello(protocol), harness.Dial(t, oracle.Addr()).Hello(protocol)
		for seed := range uint64(6) {
			cluster.Flush(t)
			reference.Expect("FLUSHALL", "+OK\r\n")
			fillSortWeights(t, client, reference)
			compareRandomly(t, generator{rand.New(rand.NewPCG(seed, uint64(protocol)))}, client, reference, 600, nil)
			require.Equal(t, storedKeys(t, oracle.Node), storedKeys(t, cluster.Masters()...))
		}
	})
}

func TestRandomCommandsMatchOneRedisWhileSlotsMove(t *testing.T) {
	t.Parallel()
	cluster, oracle := harness.NewCluster(t, fastTimers), harness.NewOracle(t, fastTimers)
	client, reference := cluster.Proxy(t, emulate).Dial(t), harness.Dial(t, oracle.Addr())
	fillSortWeights(t, client, reference)
	g := generator{rand.New(rand.NewPCG(7, 7))}
	mover := cluster.KeepMoving(t, "{t}", "a0", "b1", "a3", "b4", "a5")
	const perRound = 200
	rounds := 0
	for ; rounds < 6 || mover.Moves() < 24; rounds++ {
		for _, c := range []*harness.Client{client, reference} {
			require.False(t, c.Do(fmt.Sprint("HELLO ", 2+rounds%2)).IsError())
		}
		compareRandomly(t, g, client, reference, perRound, nil)
	}
	t.Logf("%d commands during %d moves", rounds*perRound, mover.Moves())
	mover.Stop()
	require.Equal(t, storedKeys(t, oracle.Node), storedKeys(t, cluster.Masters()...))
}

// Nothing across slots may wait for a migration to end, since these never do.
func TestRandomCommandsMatchOneRedisInMigratingSlots(t *testing.T) {
	t.Parallel()
	cluster, oracle := harness.NewCluster(t, fastTimers), harness.NewOracle(t, fastTimers)
	client, reference := cluster.Proxy(t, emulate).Dial(t).Hello(3), harness.Dial(t, oracle.Addr()).Hello(3)
	fillSortWeights(t, client, reference)
	g := generator{rand.New(rand.NewPCG(8, 8))}
	compareRandomly(t, g, client, reference, 300, nil)
	openMigrations(t, cluster, scatteredKeys())
	// Keys that share a slot go to a node together, which does make them wait.
	staysWhole := regexp.MustCompile(`^(MGET|MSET|DEL|UNLINK|EXISTS|TOUCH|B?[LZ]MPOP|B[LRZ]POP\w*) `)
	scattered := regexp.MustCompile(` ([ab]|\{\}|x\{)\d`)
	valkey := cluster.Master(0).Release().Valkey
	compareRandomly(t, g, client, reference, 2000, func(line string) bool {
		if words := strings.Fields(line); valkey && words[0] == "COPY" && words[1] == words[2] && slices.Contains(words, "DB") {
			return true // Valkey makes a COPY to another database wait
		}
		return strings.Count(line, "{t}") > 1 && (staysWhole.MatchString(line) || !scattered.MatchString(line))
	})
	require.Equal(t, storedKeys(t, oracle.Node), storedKeys(t, cluster.Masters()...))
}
