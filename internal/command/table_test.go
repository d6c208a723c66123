package command

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func callOf(s *Spec) [][]byte { return bytes.Split([]byte(s.Name), []byte("|")) }

func TestLookupFindsEveryNameInAnyCase(t *testing.T) {
	for _, spec := range live.All() {
		line := strings.ReplaceAll(spec.Name, "|", " ")
		for _, spelled := range []string{line, strings.ToUpper(line), strings.ToUpper(line[:2]) + line[2:]} {
			assert.Same(t, spec, live.Lookup(words(spelled)), spelled)
		}
		assert.Equal(t, spec.Name, Name(spec.ID))
	}
	assert.Empty(t, Name(-1))
	assert.Empty(t, Name(1<<20))
}

// Folding by one bit would take 0x7f for '_', and packing would overlook the middle of a long name.
func TestLookupRejectsNearMisses(t *testing.T) {
	names := map[string]bool{}
	for _, spec := range Builtin().All() {
		names[spec.Name] = true
	}
	for name := range names {
		for at := range len(name) {
			for bit := range 8 {
				changed := []byte(name)
				changed[at] ^= 1 << bit
				if args := bytes.Split(changed, []byte("|")); Builtin().Lookup(args) != nil && len(args) <= strings.Count(name, "|")+1 {
					assert.True(t, is(changed, Builtin().Lookup(args).Name), "%q", changed)
				}
			}
		}
	}
	for _, name := range []string{"", "g", "gt", "geet", "get\x00", "pingping", "client|id", "ſet"} {
		assert.Nil(t, Builtin().Lookup([][]byte{[]byte(name)}), name)
	}
	assert.Nil(t, Builtin().Lookup(nil))
	assert.Nil(t, Builtin().Lookup(words("object nosuch key")))
}

func TestBothProtocolsLoadTheSameTable(t *testing.T) {
	client := redis.NewClient(&redis.Options{Addr: server.Addr(), Protocol: 3})
	defer client.Close()
	table, err := Load(t.Context(), client)
	require.NoError(t, err)
	require.True(t, slices.EqualFunc(live.All(), table.All(), func(a, b *Spec) bool {
		x, y := *a, *b
		x.subcommands, y.subcommands = nil, nil
		return assert.Equal(t, x, y)
	}))
}

func TestForwardedPathAllocatesNothing(t *testing.T) {
	for _, line := range []string{"GET k", "MSET a 1 b 2", "OBJECT ENCODING k", "ZUNIONSTORE d 2 a b", "XREAD BLOCK 1 STREAMS a 0", "SORT a STORE b"} {
		args := words(line)
		assert.Zero(t, testing.AllocsPerRun(10, func() {
			var buffer [4]int
			spec := live.Lookup(args)
			spec.Wait(args)
			if !spec.Accepts(len(args)) || len(spec.Keys(args, buffer[:0])) == 0 {
				t.Error("no keys")
			}
		}), line)
	}
}

func BenchmarkLookupAndKeys(b *testing.B) {
	for _, line := range []string{"GET k", "HGETALL k", "ZRANGEBYSCORE k 0 1", "MGET a b c"} {
		b.Run(strings.Fields(line)[0], func(b *testing.B) {
			args, keys := words(line), make([]int, 0, 4)
			for b.Loop() {
				keys = live.Lookup(args).Keys(args, keys[:0])
			}
		})
	}
}
