package command

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// movableCalls are well-formed calls of the commands whose keys move, and of
// PFMERGE, whose shortest form GETKEYS rejects.
var movableCalls = []string{
	"eval body 2 a b x", "evalsha sha 1 a x", "eval_ro body 2 a b", "evalsha_ro sha 1 a", "fcall f 2 a b x", "fcall_ro f 1 a",
	"zunion 2 a b weights 1 2", "zinter 1 a withscores", "zdiff 3 a b c", "zintercard 2 a b limit 1", "sintercard 2 a b limit 1",
	"zunionstore d 2 a b aggregate max", "zinterstore d 1 a", "zdiffstore d 2 a b",
	"lmpop 2 a b left", "zmpop 2 a b min count 2", "blmpop 0 2 a b left", "bzmpop 0 1 a max",
	"sort a", "sort a limit 0 1 alpha STORE d", "sort a by store get store", "sort a store x store d", "sort_ro a by w*",
	"georadius a 0 0 1 km", "georadius a 0 0 1 km count 1 storedist d", "georadiusbymember a store 1 km store d",
	"xread streams a 0", "xread count 1 BLOCK 0 STREAMS a streams 0 0", "xreadgroup group g c noack streams a b > >",
	"migrate host 1 a 0 0 copy", "stralgo lcs keys a b len", "pfmerge d a b", "msetex 2 a 1 b 2 nx ex 5",
}

func TestKeysAgreeWithGetKeys(t *testing.T) {
	calls := map[*Spec][][][]byte{}
	for _, line := range movableCalls {
		if spec := live.Lookup(words(line)); spec != nil {
			calls[spec] = append(calls[spec], words(line))
		}
	}
	checked := 0
	for _, spec := range live.All() {
		routedByNonKey := slices.Contains([]string{"spublish", "ssubscribe", "sunsubscribe", "clusterscan"}, spec.Name)
		if len(spec.keySpecs) == 0 && spec.keySyntax == bySpecs || routedByNonKey {
			continue
		}
		if calls[spec] == nil {
			calls[spec] = plainCalls(spec)
		}
		for _, args := range calls[spec] {
			want, err := server.Client().Do(t.Context(), append([]any{"command", "getkeys"}, request(args)...)...).StringSlice()
			if err != nil && live.dialect == redis6 && strings.Contains(spec.Name, "|") {
				continue // 6.2 has one key position for a whole container
			}
			checked++
			assert.NoError(t, err, "%s", args)
			assert.ElementsMatch(t, want, pick(args, spec.Keys(args, nil)), "%s", args)
		}
	}
	assert.Greater(t, checked, 200)
}

// plainCalls fills a command with distinct words, at each of the first lengths that it accepts.
func plainCalls(spec *Spec) (calls [][][]byte) {
	least := max(spec.arity, -spec.arity, spec.keySpecs[0].Start+1)
	for args := callOf(spec); len(args) <= least+4; args = append(args, fmt.Appendf(nil, "arg%d", len(args))) {
		if len(args) >= least && spec.Accepts(len(args)) && (len(args)-least)%2 == 0 {
			calls = append(calls, args)
		}
	}
	return calls
}

func TestKeysWhereGetKeysIsNoGuide(t *testing.T) {
	for line, want := range map[string]string{
		"spublish channel message":                     "channel",
		"pfmerge d":                                    "d",
		"ssubscribe a b":                               "a b",
		"zunionstore d 2 a b":                          "d a b",
		"georadius a 0 0 1 km store x store d":         "a d",
		"georadius a 0 0 1 km storedist x store d":     "a d",
		"sort a store store alpha":                     "a store",
		"xreadgroup group streams streams streams a >": "a",
		"xreadgroup group g c claim 10 streams a >":    "a",
		"proxy route a":                                "",
		"eval body 0 x":                                "",
		"eval body 2 a":                                "",
		"eval body -1 a":                               "",
		"eval body 01 a":                               "",
		"eval body 18446744073709551617 a":             "",
		"zunionstore d x a":                            "",
		"xread streams a b 0":                          "",
		"xread count 1 a 0":                            "",
		"get":                                          "",
	} {
		args := words(line)
		keys := lookup(t, Builtin(), line).Keys(args, []int{0})
		assert.Equal(t, want, strings.Join(pick(args, keys[1:]), " "), line)
	}
}

func TestMalformedArgumentsGiveOnlyValidIndexes(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	vocabulary := append(words("0 1 2 3 -1 99 a streams block count group store storedist by get limit keys auth auth2 *"), nil)
	for _, spec := range append(live.All(), fakeTable(t, futureCommands...).All()...) {
		for range 200 {
			args := callOf(spec)
			for range random.IntN(10) {
				args = append(args, vocabulary[random.IntN(len(vocabulary))])
			}
			wait, _ := spec.Wait(args)
			keys := spec.Keys(args, nil)
			outside := func(i int) bool { return i < 1 || i >= len(args) }
			if !slices.IsSorted(keys) || slices.ContainsFunc(spec.Patterns(args, keys), outside) || wait.Index != 0 && outside(wait.Index) {
				t.Fatalf("%q: keys %v, wait %v", args, keys, wait)
			}
		}
	}
}

func TestPatterns(t *testing.T) {
	for line, want := range map[string][]int{
		"sort a by w_* get # get o_*": {3, 5, 7},
		"sort_ro a limit 0 1 GET o":   {6},
		"sort a by nosort store get":  nil,
		"set get x y":                 nil,
	} {
		assert.Equal(t, want, lookup(t, Builtin(), line).Patterns(words(line), nil), line)
	}
}

func TestWait(t *testing.T) {
	for line, want := range map[string]Wait{
		"blpop a b 5":                                  {3, time.Second},
		"bzpopmin a 5":                                 {2, time.Second},
		"blmove a b left right 5":                      {5, time.Second},
		"brpoplpush a b 5":                             {3, time.Second},
		"blmpop 5 1 a left":                            {1, time.Second},
		"xread count 1 BLOCK 5 streams a 0":            {4, time.Millisecond},
		"xreadgroup group block c block 5 streams a >": {5, time.Millisecond},
		"wait 1 5":                                     {2, time.Millisecond},
		"xread streams block 0":                        {},
		"xreadgroup group block block streams block >": {},
		"get a": {},
	} {
		got, blocks := lookup(t, Builtin(), line).Wait(words(line))
		require.Equal(t, want != Wait{}, blocks, line)
		if blocks {
			assert.Equal(t, want, got, line)
		}
	}
	for _, spec := range live.All() {
		if spec.Shape == Blocking && spec.keySyntax != streamsSyntax {
			assert.NotZero(t, spec.timeout, "%s needs an entry in timeouts", spec.Name)
		}
	}
}
