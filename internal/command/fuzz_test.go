package command

import (
	"bytes"
	"encoding/json"
	"testing"

	"github.com/stretchr/testify/require"
)

func requireIndexesWithin(t *testing.T, spec *Spec, args [][]byte) {
	indexes := spec.Patterns(args, spec.Keys(args, nil))
	if wait, blocks := spec.Wait(args); blocks && spec.Shape == Blocking {
		indexes = append(indexes, wait.Index)
	}
	for _, i := range indexes {
		require.True(t, i >= 0 && i < len(args), "%s: index %d of %q", spec.Name, i, args)
	}
}

func FuzzKeysLieWithinTheArguments(f *testing.F) {
	for _, line := range []string{
		"d 2 a b WEIGHTS 1 2", "s 9223372036854775807 k", "BLOCK 0 STREAMS a b 0 0", "GROUP g c COUNT 1 STREAMS a >",
		"k BY w* GET # STORE d", "h 1  0 5 AUTH2 u p KEYS a b", "k 0 0 1 km STOREDIST d", "LCS KEYS a b", "0 -1 a LEFT",
	} {
		f.Add([]byte(line))
	}
	specs := Builtin().All()
	f.Fuzz(func(t *testing.T, line []byte) {
		rest := bytes.Split(line, []byte(" "))
		for _, spec := range specs {
			if args := append(bytes.Split([]byte(spec.Name), []byte("|")), rest...); spec.Accepts(len(args)) {
				requireIndexesWithin(t, spec, args)
			}
		}
		if Builtin().Lookup(rest) == nil {
			require.NotEmpty(t, Builtin().Unknown(rest))
		}
	})
}

// decoded turns JSON's numbers into those of a reply.
func decoded(item any) any {
	switch item := item.(type) {
	case float64:
		return int64(item)
	case []any:
		for i := range item {
			item[i] = decoded(item[i])
		}
	}
	return item
}

// The reply to COMMAND is written as JSON, which the fuzzer can mutate.
func FuzzAnyCommandTableIsSafeToRouteBy(f *testing.F) {
	f.Add([]byte(`[["m.set",-3,["write"],1,-1,2,[]]]`), []byte("a 1 b"))
	f.Add([]byte(`[["m.pop",-2,["write","movablekeys"],0,0,0,[],[],[["flags",["RW"],"begin_search",["type","index","spec",["index",1]],`+
		`"find_keys",["type","keynum","spec",["keynumidx",0,"firstkey",1,"keystep",1]]]],[]]]`), []byte("2 a b"))
	f.Add([]byte(`[["m.read",-2,["readonly"],0,0,0,[],[],[["begin_search",["type","keyword","spec",["keyword","K","startfrom",-2]],`+
		`"find_keys",["type","range","spec",["lastkey",-1,"keystep",1,"limit",2]]]],[["m.read|x",2,[],1,1,1,[]]]]]`), []byte("K a b"))
	f.Fuzz(func(t *testing.T, table, line []byte) {
		var reply any
		if json.Unmarshal(table, &reply) != nil {
			return
		}
		described, err := parseEntries(value{decoded(reply)})
		if err != nil {
			return
		}
		routes := newTable(described)
		for _, d := range described {
			args := append([][]byte{[]byte(d.Name)}, bytes.Fields(line)...)
			if spec := routes.Lookup(args); spec != nil && spec.Accepts(len(args)) {
				requireIndexesWithin(t, spec, args)
			}
		}
	})
}
