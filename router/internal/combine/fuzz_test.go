package combine

import (
	"bytes"
	"math"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/internal/release"
	"github.com/slotway/slotway/internal/resp"
)

func requireOneReply(t *testing.T, reply resp.Reply) {
	first, rest := resp.Cut(reply)
	require.NotEmpty(t, first, "%q", reply)
	require.Empty(t, rest, "%q", reply)
}

func FuzzDoubleSurvivesPrinting(f *testing.F) {
	for _, text := range []string{"1.5", "-0", "0x1p-1074", "1e308", "inf", "nan", "1e-400", "0x.8", "1_0", "4611686018427387905"} {
		f.Add(text, uint64(len(text))<<58+1)
	}
	f.Fuzz(func(t *testing.T, text string, bits uint64) {
		value, valid := parseDouble(text)
		if !valid {
			value = math.Float64frombits(bits)
		}
		if math.IsNaN(value) {
			require.False(t, valid)
			return
		}
		for _, short := range []bool{false, true} {
			printed := formatScore(value, short)
			back, valid := parseDouble(printed)
			require.True(t, valid, printed)
			require.Equal(t, math.Float64bits(value), math.Float64bits(back), printed)
		}
	})
}

func FuzzHyperLogLog(f *testing.F) {
	f.Add([]byte("\x7f\xff"), false)
	f.Add([]byte("\x80\x7f\xfe"), false)
	f.Add([]byte("\x41\x10\x04"), true)
	f.Fuzz(func(t *testing.T, body []byte, isDense bool) {
		sketch := append([]byte("HYLL"), make([]byte, sketchHeader-len("HYLL"))...)
		if isDense && len(body) > 0 {
			sketch = append(sketch, bytes.Repeat(body, denseSize/len(body)+1)...)[:denseSize]
		} else {
			sketch = append(sketch, body...)
			sketch[encodingAt] = sparse
		}
		value := resp.Bulk(sketch)
		count := Distinct([]resp.Reply{value})
		requireOneReply(t, count)
		require.Equal(t, count, Distinct([]resp.Reply{value, value}))
		requireOneReply(t, Distinct([]resp.Reply{resp.Bulk(body)}))
	})
}

func FuzzOptions(f *testing.F) {
	for _, line := range []string{
		"WEIGHTS inf -0 AGGREGATE min WITHSCORES", "LIMIT 1", "IDX MINMATCHLEN 2 WITHMATCHLEN", "LEN",
		"BY w_*->f GET # LIMIT -1 9223372036854775807 ALPHA DESC STORE d",
	} {
		f.Add([]byte(line))
	}
	set := func(words string) resp.Reply { return resp.Reply(resp.Command(strings.Fields(words)...).Frame) }
	sets := []resp.Reply{set("a 1 b inf c 0"), set("b -inf c 2.5")}
	f.Fuzz(func(t *testing.T, line []byte) {
		options := bytes.Fields(line)
		for _, operation := range []Operation{Union, Intersection, Difference} {
			requireOneReply(t, SortedSets(operation, sets, options, Dialect{Protocol: resp.RESP3}))
		}
		requireOneReply(t, SortedSetsInCommon(sets, options))
		requireOneReply(t, CommonSubsequence([]byte("ohmytext"), line[:min(len(line), 64)], options, resp.RESP2))
		sort, failed := ParseSort(options, true)
		if failed != nil {
			requireOneReply(t, failed)
			return
		}
		for _, pattern := range append(sort.Get, sort.By) {
			keys, _ := pattern.Keys(options)
			require.Contains(t, []int{0, len(options)}, len(keys))
		}
		ordered, _ := sort.Order(options, options, release.FloatParser(len(line)%3))
		require.Subset(t, options, ordered)
	})
}
