package audit

import (
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/config"
)

// auditOf audits calls written as "client COMMAND args; client COMMAND args".
func auditOf(t *testing.T, calls string) *Report {
	var capture strings.Builder
	for call := range strings.SplitSeq(calls, ";") {
		words := strings.Fields(call)
		fmt.Fprintf(&capture, "1.5 [0 %s] \"%s\"\n", words[0], strings.Join(words[1:], `" "`))
	}
	report, err := Capture(strings.NewReader(capture.String()), io.Discard)
	require.NoError(t, err)
	return report
}

func summary(r *Report) string {
	var rows []string
	for _, f := range r.Findings {
		rows = append(rows, fmt.Sprintf("%s %s %dx %s %v", f.Outcome, cell(string(f.Needs)), f.Count, f.Shape, f.Keys))
	}
	return strings.Join(rows, "; ")
}

func TestFindings(t *testing.T) {
	for calls, want := range map[string]string{
		"c GET a; c MGET {u}a {u}b; c KEYS *; c SELECT 0; c SSUBSCRIBE a b; c SORT a BY nosort": "",

		"c DEL a b; c del c d e":               "weakened split 2x DEL [a b]",
		"c SORT a STORE b":                     "weakened split 1x SORT [a b]",
		"c SORT a GET w_*":                     "weakened emulate 1x SORT with BY or GET [a]",
		"c RENAME a b":                         "weakened emulate 1x RENAME [a b]",
		"c MIGRATE h 1 k 0 0 AUTH hunter2":     "refused - 1x MIGRATE []",
		"c MOVE a 1; c COPY a a DB 2":          "refused - 1x COPY with DB [a]; refused - 1x MOVE [a]",
		"c JSON.SET a hunter2; c OBJECT NEW a": "unchecked - 1x JSON.SET []; unchecked - 1x OBJECT NEW []",
		"c SELECT; c EVAL; c COPY a; c MOVE":   "",

		"c MULTI; d SET b 1; c SET a 1; c EXEC":                     "",
		"c MULTI; c SET a 1; c SET b 1; c PUBLISH x y; c EXEC":      "weakened emulate 1x MULTI SET EXEC [a b]",
		"c WATCH a; c GET x; c MULTI; c SET b 1; c EXEC":            "weakened emulate 1x WATCH MULTI SET EXEC [a b]",
		"c WATCH a; c GET b; c MULTI; c SET a 1; c EXEC":            "",
		"c WATCH a; c UNWATCH; c MULTI; c SET b 1; c EXEC":          "",
		"c WATCH a; c MULTI; c DISCARD; c MULTI; c SET b 1; c EXEC": "",
		"c MULTI; c SET a 1; c EXEC; c MULTI; c SET b 1; c EXEC":    "",
		"d WATCH a; c MULTI; c SET b 1; c EXEC":                     "",
		"c WATCH a b; c UNWATCH":                                    "weakened emulate 1x WATCH [a b]",
		"c WATCH a; c WATCH b; c UNWATCH":                           "weakened emulate 1x WATCH [a b]",
		"c MULTI; c FCALL f 1 a; lua GET a; c SET b 1; c EXEC":      "weakened emulate 1x MULTI FCALL SET EXEC [a b]",

		"lua GET a; c FCALL f 1 a; lua GET a; c FCALL g 1 b; lua GET b": "",
		"c FCALL f 2 a b; lua MGET a b":                                 "refused - 1x function f [a b]",
		"c FCALL f 1 a; lua GET b; lua GET c":                           "refused - 1x function f [a b c]",
		"c FCALL f 0 a; lua GET a":                                      "refused - 1x function f [a]",
		"c FCALL f 1 a; lua GET {a}b":                                   "weakened - 1x function f [a {a}b]",
		"c FCALL f 0; lua SCAN 0; lua KEYS *":                           "refused - 1x function f []",
		"c FCALL f 1 a; lua SORT a BY w_*":                              "refused - 1x function f []",
	} {
		assert.Equal(t, want, summary(auditOf(t, calls)), calls)
	}
}

func TestVerdict(t *testing.T) {
	type verdict struct {
		mode  config.CrossSlot
		works bool
	}
	for calls, want := range map[string]verdict{
		"c GET a":                   {config.CrossSlotStrict, true},
		"c MGET a b":                {config.CrossSlotSplit, true},
		"c MGET a b; c SMOVE a b m": {config.CrossSlotEmulate, true},
		"c MGET a b; c SELECT 1":    {config.CrossSlotSplit, false},
	} {
		report := auditOf(t, calls)
		assert.Equal(t, want, verdict{report.CrossSlot, report.Works}, calls)
	}
}
