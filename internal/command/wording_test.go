package command

import (
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestUnknownReadsAsTheServerWordsIt(t *testing.T) {
	long := strings.Repeat("x", 200)
	for _, call := range [][]string{
		{"nosuch"}, {""}, {"NoSuch", "a", "", "b c"}, {long, "a"}, {"nosuch", long, "b"},
		{"nosuch", long[:100], long}, {"nosuch", long[:124], "a", "b"}, {"no\r\nsuch", "a\nb"},
		{"no\x00such", "a\x00b", "\xff%s"}, {"nosuch", strings.Repeat("é", 100)},
		{"object", "NoSuch", "key"}, {"Client", long}, {"config", "a\r\nb"}, {"acl", ""},
	} {
		var args [][]byte
		for _, arg := range call {
			args = append(args, []byte(arg))
		}
		assert.Nil(t, live.Lookup(args))
		assert.EqualError(t, server.Client().Do(t.Context(), request(args)...).Err(), live.Unknown(args))
	}
}

func TestArityErrorReadsAsTheServerWordsIt(t *testing.T) {
	checked := 0
	for _, spec := range live.All() {
		args := callOf(spec)
		if spec.Accepts(len(args)) {
			args = append(args, []byte("extra"))
		}
		// 6.2 words some of these one by one, and servers may lack the proxy's own commands.
		ownWords := live.dialect == redis6 && strings.Contains(spec.Name, "|")
		if spec.Accepts(len(args)) || ownWords || isOwn(spec) {
			continue
		}
		checked++
		assert.EqualError(t, server.Client().Do(t.Context(), request(args)...).Err(), spec.ArityError())
	}
	assert.Greater(t, checked, 150)
}

func isOwn(spec *Spec) bool {
	named := func(d description) bool { return d.Name == spec.Name }
	return slices.ContainsFunc(ownCommands, func(d description) bool {
		return named(d) || slices.ContainsFunc(d.Subcommands, named)
	})
}
