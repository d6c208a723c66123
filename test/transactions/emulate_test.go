package transactions

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/test/harness"
)

func TestAcrossSlotsMatchesOneRedis(t *testing.T) {
	harness.SameAsOneRedisWith(t, emulate, script(
		"MULTI; SET a 1; PING; SET b 2; INCR b; LPUSH a x; MGET a b c; DEL a b; BLPOP c 0; EXISTS a b; MSET a 1 b; EXEC",
		"MULTI; SET a 1; SET b 1; GET; EXEC; EXISTS a b",
		"WATCH a b c d; MULTI; INCR a; INCR b; EXEC",
		"WATCH a; WATCH b c; INCR c; MULTI; INCR a; INCR b; EXEC; MGET a b",
		"WATCH a d; INCR d; MULTI; INCR a; EXEC",
		"WATCH a b; INCR a; MULTI; MSET a 9 b 9; EXEC",
		"WATCH a b; MULTI; PING; EXEC; WATCH a b; INCR b; MULTI; PING; EXEC",
		"MULTI; MSET a 1 b 2 c 3; EXPIRE a 100; EXPIRE b 0; PEXPIRE c x; EXPIRE c 50; EXPIRE a 200 GT; TTL a; MGET a b c; EXEC",
	)...)
}

func TestRandomTransactionsMatchOneRedis(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	keys := strings.Fields("a b c d {a}x {b}x")
	pick := func(shapes ...string) string {
		line := shapes[random.IntN(len(shapes))]
		for strings.Contains(line, "?") {
			line = strings.Replace(line, "?", keys[random.IntN(len(keys))], 1)
		}
		return line
	}
	var lines []string
	for range 150 {
		lines = append(lines, pick("PING", "WATCH ?", "WATCH ? ? ?"), pick("PING", "SET ? 5"), "MULTI")
		for range random.IntN(7) {
			lines = append(lines, pick("INCR ?", "GET ?", "RPUSH ? x", "BLPOP ? 0", "MSET ? 1 ? 2", "MGET ? ?", "DEL ? ?", "EXPIRE ? 99", "PING"))
		}
		lines = append(lines, pick("EXEC", "EXEC", "EXEC", "DISCARD"))
	}
	harness.SameAsOneRedisWith(t, emulate, lines...)
}

func TestScriptAcrossSlotsAbortsBeforeAnythingRuns(t *testing.T) {
	client := harness.Shared(t).Proxy(t, emulate).Dial(t)
	require.Regexp(t, "^CROSSSLOT", exec(client, "SET a 1", "EVAL 'return 1' 2 a b").Text)
	client.Expect("EXISTS a", ":0\r\n")
}

func TestWatchLoopsAcrossSlotsLoseNoUpdate(t *testing.T) {
	proxy := harness.Shared(t).Proxy(t, emulate)
	together(t, proxy, 4, func(i int, client *harness.Client) {
		keys := [][]string{{"a", "b", "c"}, {"c", "b", "a"}, {"b"}, {"c", "a"}}[i]
		for range 50 {
			raise(t, client, keys...)
		}
	})
	proxy.Dial(t).Expect("MGET a b c", harness.Array("150", "150", "150"))
}

// setMany is what Django's cache sends.
func setMany(count int) []string {
	lines := []string{"MSET"}
	for i := range count {
		lines[0] += fmt.Sprintf(" key%d value", i)
		lines = append(lines, fmt.Sprintf("EXPIRE key%d 300", i))
	}
	return lines
}

func TestSetManyTakesNoRoundTripPerSlot(t *testing.T) {
	const keys = 600
	cluster := harness.Shared(t)
	client := cluster.Proxy(t, emulate).Dial(t)
	node := harness.Dial(t, cluster.Master(0).Addr())
	before := statistic(t, node, "total_reads_processed")
	require.Equal(t, fmt.Sprintf("*%d\r\n", keys+1)+ok+strings.Repeat(":1\r\n", keys), exec(client, setMany(keys)...).Raw)
	// The node holds a third of the keys, and reads at least once per round trip.
	require.Less(t, statistic(t, node, "total_reads_processed")-before, keys/3/4)
	require.Positive(t, client.Do("TTL key599").Int())
}

func BenchmarkSetMany(b *testing.B) {
	benchmarkTransaction(b, setMany(500))
}

func BenchmarkOrderedSets(b *testing.B) {
	var lines []string
	for i := range 500 {
		lines = append(lines, fmt.Sprintf("SET key%d value", i))
	}
	benchmarkTransaction(b, lines)
}

func benchmarkTransaction(b *testing.B, lines []string) {
	client := harness.Shared(b).Proxy(b, emulate).Dial(b)
	for b.Loop() {
		require.Len(b, exec(client, lines...).Elems, len(lines))
	}
}
