package command

import "bytes"

// keySyntax names a command family whose keys only its grammar can find: a search
// for a keyword would take a member or group called STORE or STREAMS for it. It is
// not a func value, because calling one would move callers' buffers to the heap.
type keySyntax uint8

const (
	bySpecs keySyntax = iota
	sortSyntax
	readOnlySortSyntax
	radiusSyntax
	radiusByMemberSyntax
	streamsSyntax
	stralgoSyntax
	migrateSyntax
)

var keySyntaxes = ByName(map[string]keySyntax{
	"sort":              sortSyntax,
	"sort_ro":           readOnlySortSyntax,
	"georadius":         radiusSyntax,
	"georadiusbymember": radiusByMemberSyntax,
	"xread xreadgroup":  streamsSyntax,
	"stralgo":           stralgoSyntax,
	"migrate":           migrateSyntax,
})

func (syntax keySyntax) keys(args [][]byte, into []int) []int {
	if len(args) < 2 {
		return into
	}
	store := 0
	switch syntax {
	case streamsSyntax:
		return streamKeys(args, into)
	case stralgoSyntax:
		return stralgoKeys(args, into)
	case migrateSyntax:
		return migrateKeys(args, into)
	case sortSyntax:
		store = sortStore(args)
	case radiusSyntax:
		store = radiusStore(args, 6)
	case radiusByMemberSyntax:
		store = radiusStore(args, 5)
	case bySpecs, readOnlySortSyntax:
	}
	if store == 0 {
		return append(into, 1)
	}
	return append(into, 1, store)
}

// sortOptionWidth is how many arguments the SORT option takes up, itself included.
func sortOptionWidth(option []byte) int {
	switch {
	case is(option, "limit"):
		return 3
	case is(option, "by"), is(option, "get"), is(option, "store"):
		return 2
	}
	return 1
}

// sortStore finds the destination, or 0. Of several, Redis writes the last.
func sortStore(args [][]byte) (store int) {
	for i := 2; i+1 < len(args); i += sortOptionWidth(args[i]) {
		if is(args[i], "store") {
			store = i + 1
		}
	}
	return store
}

// Patterns appends the indexes of those BY and GET patterns of a SORT or SORT_RO
// that a cluster node may refuse: every GET, and a BY with a "*". Such a command
// needs the emulate mode even though Keys finds a single key.
func (s *Spec) Patterns(args [][]byte, into []int) []int {
	if s.keySyntax != sortSyntax && s.keySyntax != readOnlySortSyntax {
		return into
	}
	for i := 2; i+1 < len(args); i += sortOptionWidth(args[i]) {
		if is(args[i], "get") || is(args[i], "by") && bytes.IndexByte(args[i+1], '*') >= 0 {
			into = append(into, i+1)
		}
	}
	return into
}

// radiusStore finds the destination, or 0. Of several, Redis writes the last.
func radiusStore(args [][]byte, firstOption int) (store int) {
	for i := firstOption; i+1 < len(args); i++ {
		if is(args[i], "store") || is(args[i], "storedist") {
			i++
			store = i
		}
	}
	return store
}

// streamOptions finds XREAD's or XREADGROUP's first key and BLOCK time-out; 0 is absent.
// It steps over options that it does not know, which later servers add.
func streamOptions(args [][]byte) (firstKey, block int) {
	for i := 1; i+1 < len(args); i++ {
		switch {
		case is(args[i], "streams"):
			return i + 1, block
		case is(args[i], "block"):
			i++
			block = i
		case is(args[i], "count"):
			i++
		case is(args[i], "group"):
			i += 2
		}
	}
	return 0, 0
}

func streamKeys(args [][]byte, into []int) []int {
	first, _ := streamOptions(args)
	keysAndIDs := len(args) - first
	if first == 0 || keysAndIDs%2 != 0 {
		return into
	}
	return appendRun(into, first, first+keysAndIDs/2)
}

func stralgoKeys(args [][]byte, into []int) []int {
	for i := 2; i+2 < len(args) && !is(args[i], "strings"); i++ {
		if is(args[i], "keys") {
			return append(into, i+1, i+2)
		}
	}
	return into
}

func migrateKeys(args [][]byte, into []int) []int {
	const key, firstOption = 3, 6
	if len(args) < firstOption {
		return into
	}
	for i := firstOption; i < len(args) && len(args[key]) == 0; i++ {
		switch {
		case is(args[i], "keys"):
			return appendRun(into, i+1, len(args))
		case is(args[i], "auth"):
			i++
		case is(args[i], "auth2"):
			i += 2
		}
	}
	return append(into, key)
}

func appendRun(into []int, first, end int) []int {
	for i := first; i < end; i++ {
		into = append(into, i)
	}
	return into
}
