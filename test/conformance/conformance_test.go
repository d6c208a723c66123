package main

import (
	"os"
	"path/filepath"
	"testing"
	"testing/fstest"

	"github.com/stretchr/testify/require"
)

func TestTestsThatNeverRanCountAsNotPassed(t *testing.T) {
	const begun = "[ok]: one (1 ms)\n[err]: two: a name in tests/unit/multi.tcl\nExpected 1\n[ignore]: three: Tag: slow denied\n"
	const done = "[1/1 done]: unit/multi (1 seconds)\n"
	for end, mishap := range map[string]string{
		"[TIMEOUT]: clients state report follows.\nsock5 => (IN PROGRESS) four\n*** [err]: two": "hung: (IN PROGRESS) four",
		"[exception]: Executing test client: I/O error.\n":                                      "aborted: Executing test client: I/O error.",
		"[err]: between tests\n" + done:                                                         "aborted: between tests",
		"":                                                                                      "aborted: the suite did not finish the unit; -logs keeps its output",
	} {
		require.Equal(t, "multi                   1 of    5\n    failed: two: a name\n    "+mishap+"\n    not reached: 3\n",
			readResult(unit{"multi", 5}, begun+end).String())
	}
	require.Empty(t, readResult(unit{"multi", 2}, begun+done).mishaps)
}

func TestVerdictIsNotRounded(t *testing.T) {
	var all score
	for _, u := range suites[0].units {
		all.tests += u.tests
	}
	require.NoError(t, score{passed: 1493, tests: all.tests}.verdict())
	require.ErrorContains(t, score{passed: 1492, tests: all.tests}.verdict(), "1492 of 1571")
}

func TestTestsOfRefusedCommandsAreSetAside(t *testing.T) {
	r := readResult(unit{"multi", 2}, "[ok]: one\n[err]: two in tests/unit/multi.tcl\n[refused]: two\n[1/1 done]: unit/multi\n")
	require.Equal(t, "multi                   1 of    2\n    refused: two\n", r.String())
	require.NoError(t, r.verdict())
}

func TestChooseUnits(t *testing.T) {
	chosen, err := chooseUnits(suites[0].units, "unit/quit, dump,quit")
	require.NoError(t, err)
	require.Equal(t, []unit{{"quit", 3}, {"dump", 9}}, chosen)
	_, err = chooseUnits(suites[0].units, "list")
	require.ErrorContains(t, err, "type/list")
}

func TestOnlyTheCopyLosesItsHashTags(t *testing.T) {
	tree := func(version string) string {
		dir := t.TempDir()
		require.NoError(t, os.CopyFS(dir, fstest.MapFS{
			"src/version.h":      {Data: []byte(`#define REDIS_VERSION "` + version + `"`)},
			"tests/unit/a.tcl":   {Data: []byte("r mget a{t} b{t} {u}")},
			"tests/assets/a.rdb": {Data: []byte("{t}")},
		}))
		return dir
	}
	source, copied := tree("7.0.15"), t.TempDir()
	require.NoError(t, copyScattered(source, copied, false))
	for path, want := range map[string]string{
		filepath.Join(source, "tests/unit/a.tcl"):   "r mget a{t} b{t} {u}",
		filepath.Join(copied, "tests/unit/a.tcl"):   "r mget a-t- b-t- {u}",
		filepath.Join(copied, "tests/assets/a.rdb"): "{t}",
	} {
		content, err := os.ReadFile(path)
		require.NoError(t, err)
		require.Equal(t, want, string(content))
	}
	for source, want := range map[string]string{"": "REDIS_SRC", t.TempDir(): "not a Redis source tree", tree("7.2.4"): "not Redis 7.0.15"} {
		_, err := findSuite(source)
		require.ErrorContains(t, err, want)
	}
}
