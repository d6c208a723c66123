package config

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

func TestFilesAsPeopleSaveThem(t *testing.T) {
	const clean = "seeds:\n  - a:1\n  - b:2\nadmin: off\nread_from: prefer-replica\ntimeout: 2s\n" +
		"backend:\n  password: Pässword\n  address_map: [a=b, c:1=d:2]\nlimits:\n  gather_size: 512mb\ncommands:\n  deny: [keys]\n"
	want := Default()
	want.Seeds, want.Admin, want.ReadFrom, want.Timeout = []string{"a:1", "b:2"}, "off", ReadPreferReplica, 2*time.Second
	want.Backend.Password, want.Backend.AddressMap = "Pässword", []string{"a=b", "c:1=d:2"}
	want.Limits.GatherSize, want.Commands.Deny = 512<<20, []string{"keys"}

	edit := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(clean) }
	encode := func(e encoding.Encoding) string {
		text, err := e.NewEncoder().String(edit("\n", "\r\n"))
		equal(t, err, nil)
		return text
	}
	for name, content := range map[string]string{
		"clean":           clean,
		"BOM and CRLF":    encode(unicode.UTF8BOM),
		"UTF-16LE":        encode(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)),
		"UTF-16BE":        encode(unicode.UTF16(unicode.BigEndian, unicode.UseBOM)),
		"UTF-16, no BOM":  encode(unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)),
		"UTF-32":          encode(utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)),
		"letter case":     edit("off", "OFF", "prefer-replica", "Prefer_Replica", "2s", "2 S", "512mb", "512 MiB", "keys", "KEYS"),
		"key spelling":    edit("read_from", "Read-From", "limits:\n  ", "limits."),
		"comma string":    edit("\n  - a:1\n  - b:2", " a:1, b:2,"),
		"URLs":            edit("a:1", "REDIS://:P%C3%A4ssword@a:1/0", "b:2", "redis://b:2", "  password: Pässword\n", ""),
		"mapping":         edit("[a=b, c:1=d:2]", "\n    a: b\n    c:1: d:2"),
		"list of pairs":   edit("[a=b, c:1=d:2]", "\n  - a: b\n  - c:1=d:2"),
		"block scalar":    edit("Pässword", "|\n    Pässword"),
		"YAML 1.1 off":    edit("off", "false"),
		"markers, blanks": "---\n" + clean + "tls:\nzone:\nauth:\n  password: # from a variable\n---\n",
	} {
		t.Run(name, func(t *testing.T) { equal(t, mustLoad(t, Sources{File: write(t, content)}), want) })
	}
}

func TestEmptyFileChangesNothing(t *testing.T) {
	for _, content := range []string{"", "# nothing\n", "---\n", "{}"} {
		equal(t, mustLoad(t, Sources{File: write(t, content), Env: []string{seedVar}}), seeded())
	}
}

func TestPasswordsKeepTheirText(t *testing.T) {
	for _, password := range []string{"007", "1e3", "0x1F", "1_000", "1.10", "True", "no", "2026-01-02", "a,b", "a#b", "$HOME"} {
		equal(t, mustLoad(t, Sources{File: write(t, seedLine+"backend:\n  password: "+password)}).Backend.Password, password)
	}
}

func TestVariablesInTheFileAreRefused(t *testing.T) {
	for _, line := range []string{
		"auth: {password: '${SECRET}'}", "auth:\n  password: ${SECRET}", "auth:\n  password: \"${SECRET:-x}\"", "auth:\n  password: $SECRET",
		"backend:\n  password: a$(SECRET)", "backend:\n  password: '{{ .Values.password }}'",
	} {
		_, err := Load(Sources{File: write(t, seedLine+line), Env: []string{"SECRET=hunter2"}})
		require.ErrorContains(t, err, "_PASSWORD or the setting ", line)
		require.NotContains(t, err.Error(), "SECRET", "the text may be the password after all")
	}
	_, err := Load(Sources{File: write(t, "seeds:\n  - redis://:${SECRET}@node:6379")})
	require.ErrorContains(t, err, "SLOTWAY_SEEDS")
	equal(t, mustLoad(t, Sources{File: write(t, seedLine+"backend:\n  password: !!str ${SECRET}")}).Backend.Password, "${SECRET}")
}

func TestFaultyFilesNameTheCause(t *testing.T) {
	for content, want := range map[string]string{
		"read_form: any":                        "slotway.yaml:2: unknown setting read_form; did you mean read_from?",
		"limts:\n  clients: 1":                  "slotway.yaml:3: unknown setting limts.clients; did you mean limits.clients?",
		"clients: 1":                            "did you mean limits.clients?",
		"backend:\n  timeout: 1s":               "did you mean timeout?",
		"limits:\n  leases: -1":                 "slotway.yaml:3: limits.leases: must be more than 0",
		"seeds: b:2":                            "seeds: already set on line 1",
		"---\nzone: a":                          "a second YAML document",
		"backend:\n\tusername: a":               "not tabs",
		"backend:\n\u00a0\u00a0username: a":     "line 3: has a no-break space",
		"zone:\u00a0a":                          "line 2: has a no-break space",
		"```":                                   "line 2: a Markdown code fence",
		"zone: caf\xe9":                         "line 2: not UTF-8",
		"listen: []":                            "listen: want at least one address",
		"listen:\n- localhost: 1":               "want a list of plain values",
		"loop: &a {again: *a}":                  "unknown setting loop.again",
		"backend.password: *hunter2":            "single quotes",
		"backend.password: &hunter2":            "single quotes",
		"backend.password: !hunter2":            "single quotes",
		"backend.password: #hunter2":            "single quotes",
		"backend.password: null":                "single quotes",
		"backend.password: {hunter2}":           "single quotes",
		"backend.password: @hunter2":            "quote values",
		"backend.password: 'hunter2":            "quote values",
		"backend:\n  password:hunter2":          "slotway.yaml:3: want \"name: value\"",
		"backend: {password:hunter2}":           "not a setting's name",
		"backend: {password: a,hunter2}":        "not a setting's name",
		"read_from: any\n  password:hunter2":    "read_from: want one of",
		"timeout: 1s\n  password:hunter2":       "timeout: want a duration",
		"admin: redis://:hunter2@localhost:123": "want host:port or off",
	} {
		t.Run(want, func(t *testing.T) { loadFails(t, Sources{File: write(t, seedLine+content)}, want) })
	}
}
