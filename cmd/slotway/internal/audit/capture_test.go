package audit

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"io"
	"os"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func readFile(t testing.TB, path string) string {
	text, err := os.ReadFile(path)
	require.NoError(t, err)
	return string(text)
}

func tableOf(t *testing.T, capture string) (table, notes string) {
	var out, told strings.Builder
	report, err := Capture(strings.NewReader(capture), &told)
	require.NoError(t, err)
	require.NoError(t, report.WriteTable(&out))
	return out.String(), told.String()
}

func inUTF16(order binary.AppendByteOrder, text string) string {
	var encoded []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		encoded = order.AppendUint16(encoded, unit)
	}
	return string(encoded)
}

func gzipped(t *testing.T, text string) string {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	_, err := io.WriteString(w, text)
	require.NoError(t, err)
	require.NoError(t, w.Close())
	return out.String()
}

func TestHoweverACaptureWasSavedItReadsTheSame(t *testing.T) {
	clean := readFile(t, "testdata/capture.txt")
	bare := strings.TrimPrefix(clean, "OK\n")
	windows := strings.ReplaceAll(bare, "\n", "\r\n")
	first, rest, _ := strings.Cut(windows, "\n")
	for name, capture := range map[string]string{
		"clean":            clean,
		"UTF-8 mark":       "\ufeff" + windows,
		"UTF-16LE":         inUTF16(binary.LittleEndian, "\ufeff"+windows),
		"UTF-16BE":         inUTF16(binary.BigEndian, "\ufeff"+windows),
		"appended UTF-16":  first + "\n" + inUTF16(binary.LittleEndian, rest),
		"carriage returns": strings.ReplaceAll(clean, "\n", "\r"),
		"no final newline": strings.TrimSpace(clean),
		"raw protocol":     strings.ReplaceAll(clean, "\n", "\r\n+"),
		"log prefixes":     strings.ReplaceAll(clean, "\n", " \t\n2024-01-01T00:00:00.5Z [info] redis | "),
		"stray lines":      strings.ReplaceAll(clean, "\n", "\n\nError: Server closed the connection\n^C\n"),
		"gzip":             gzipped(t, clean),
		"a very long line": strings.ReplaceAll(clean, "caf", strings.Repeat("x", 1<<20)),
	} {
		table, notes := tableOf(t, capture)
		assert.Equal(t, readFile(t, "testdata/report.txt"), table, name)
		assert.Empty(t, notes, name)
	}
}

func TestDamagedLinesAreCountedButNotShown(t *testing.T) {
	table, notes := tableOf(t, readFile(t, "testdata/capture.txt")+`1.5 [0 c:1] "SET" "k" "hunter2`)
	assert.Equal(t, readFile(t, "testdata/report.txt"), table)
	assert.Equal(t, "Skipped 1 MONITOR line cut short or altered, the first at line 14.\n", notes)
}

func TestManualShowsTheRealReport(t *testing.T) {
	assert.Contains(t, readFile(t, "../../../../docs/audit.md"), readFile(t, "testdata/report.txt"))
}
