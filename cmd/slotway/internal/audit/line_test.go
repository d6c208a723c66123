package audit

import (
	"fmt"
	"io"
	"strings"
	"testing"
	"unicode"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestParseLine(t *testing.T) {
	got, err := parseLine([]byte(`1.000002 [12 [::1]:6] "SET" "" "a b\\\"\n\r\t\a\b\x00\xfF" "1.5 [0 lua] \"x"`))
	require.NoError(t, err)
	want := [][]byte{[]byte("SET"), nil, []byte("a b\\\"\n\r\t\a\b\x00\xff"), []byte(`1.5 [0 lua] "x`)}
	assert.Equal(t, call{12, "[::1]:6", want}, got)

	for _, args := range []string{`"`, `"GET" "k`, `"GET" k`, `"a\`, `"\x4"`, `"\xzz"`, `"\q"`} {
		_, err = parseLine([]byte("1.5 [0 lua] " + args))
		assert.ErrorIs(t, err, errDamaged, args)
	}
}

// FuzzMonitorLines checks that any bytes survive quoting, and that no capture
// crashes the audit or gets a control character into its report.
func FuzzMonitorLines(f *testing.F) {
	f.Add([]byte(readFile(f, "testdata/capture.txt")))
	f.Add([]byte(`1.5 [0 c] "MGET" "\x1b[2J" "{}" ""` + "\n" + `1.5 [0 c] "object" "\n"` + "\n" + `1.5 [1 c] "copy" "a" "b" "db" "1"`))
	f.Fuzz(func(t *testing.T, data []byte) {
		var quoted strings.Builder
		for _, c := range data {
			fmt.Fprintf(&quoted, `\x%02x`, c)
		}
		c, err := parseLine([]byte(`1.5 [0 c] "` + quoted.String() + `"`))
		require.NoError(t, err)
		require.Equal(t, string(data), string(c.args[0]))

		report, err := Capture(strings.NewReader(string(data)), io.Discard)
		if err != nil {
			return
		}
		var table strings.Builder
		require.NoError(t, report.WriteTable(&table))
		require.False(t, strings.ContainsFunc(table.String(), func(r rune) bool { return r != '\n' && !unicode.IsPrint(r) }))
	})
}

func TestQuotesThatTheServerLeftUnescapedAreRead(t *testing.T) {
	c, err := parseLine([]byte(`1.5 [0 127.0.0.1:1] "SET" "k" "{"a":"b\n"}"`))
	require.NoError(t, err)
	require.Equal(t, [][]byte{[]byte("SET"), []byte("k"), []byte("{\"a\":\"b\n\"}")}, c.args)
}
