package tracking

import (
	"bytes"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/internal/resp"
)

func isClientOne(id int64) bool { return id == 1 }

func turnOn(current *Options, line string) (*Options, string) {
	options := &Options{}
	failed := options.Parse(bytes.Fields([]byte(line)), isClientOne)
	if failed == nil {
		failed = options.Merge(current)
	}
	return options, string(failed)
}

func TestPrefixesAddUp(t *testing.T) {
	first, _ := turnOn(nil, "BCAST PREFIX b")
	second, failed := turnOn(first, "bcast prefix c prefix a noloop redirect 1")
	assert.Empty(t, failed)
	assert.Equal(t, &Options{Redirect: 1, Broadcast: true, NoLoop: true, Prefixes: []string{"a", "b", "c"}}, second)
	all, _ := turnOn(nil, "BCAST")
	assert.Equal(t, []string{""}, all.Prefixes)
}

func TestBadOptions(t *testing.T) {
	for line, want := range map[string]string{
		"PREFIX":                   "syntax error",
		"REDIRECT 2":               "does not exist",
		"REDIRECT 1 REDIRECT 1":    "a single other client",
		"PREFIX a":                 "requires BCAST",
		"OPTIN":                    "can't switch BCAST",
		"BCAST OPTOUT":             "not compatible with BCAST",
		"BCAST PREFIX bc":          "an existing prefix 'b'",
		"BCAST PREFIX a PREFIX ab": "another provided prefix 'ab'",
	} {
		_, failed := turnOn(&Options{Broadcast: true, Prefixes: []string{"b"}}, line)
		assert.Contains(t, failed, want, line)
	}
}

func TestBroadcastsAreGroupedByPrefix(t *testing.T) {
	keys := func(names ...string) resp.Reply { return resp.Command(names...).Frame }
	assert.Equal(t, []resp.Reply{nil, keys("a1", "a2"), keys("c1")},
		ByPrefix([]resp.Reply{keys("c1", "a2"), nil, keys("a1", "a2")}, []string{"a", "b", "c"}))
}

func FuzzOptionsFailWithOneLine(f *testing.F) {
	f.Add([]byte("REDIRECT 1 PREFIX a PREFIX ab BCAST NOLOOP"))
	f.Add([]byte("BCAST PREFIX \n PREFIX \n\n"))
	f.Fuzz(func(t *testing.T, line []byte) {
		var options Options
		for _, failed := range []resp.Reply{options.Parse(bytes.Split(line, []byte(" ")), isClientOne), options.Merge(nil)} {
			require.True(t, failed == nil || failed.IsError() && bytes.IndexAny(failed, "\r\n") == len(failed)-2, "%q", failed)
		}
	})
}
