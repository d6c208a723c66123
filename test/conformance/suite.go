package main

import (
	"bytes"
	"context"
	_ "embed"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"
)

const leftOutTags = "-needs:repl -needs:debug -needs:pfdebug -needs:config-maxmemory -needs:save -slow"

//go:embed isolate.tcl
var isolation []byte

// suite is the tests of one release of a server.
type suite struct {
	product, version string
	databases        int
	units            []unit
}

func (s suite) String() string { return s.product + " " + s.version }

// unit is a file of a suite.
type unit struct {
	name  string
	tests int // that one server passes; -standalone shows it
}

var suites = []suite{
	{"Redis", "7.0.15", 1, []unit{
		{"type/string", 72}, {"type/incr", 23}, {"type/list", 219}, {"type/set", 94},
		{"type/zset", 270}, {"type/hash", 72}, {"type/stream", 63}, {"type/stream-cgroups", 48},
		{"keyspace", 42}, {"scan", 17}, {"expire", 56}, {"multi", 32},
		{"pubsub", 29}, {"scripting", 182}, {"functions", 86}, {"bitops", 45},
		{"bitfield", 16}, {"geo", 59}, {"hyperloglog", 16}, {"sort", 48},
		{"dump", 9}, {"tracking", 51}, {"protocol", 19}, {"quit", 3},
	}},
	{"Valkey", "9.1.2", 16, []unit{
		{"type/string", 102}, {"type/incr", 31}, {"type/list", 254}, {"type/set", 113},
		{"type/zset", 280}, {"type/hash", 84}, {"type/stream", 73}, {"type/stream-cgroups", 59},
		{"keyspace", 59}, {"scan", 21}, {"expire", 65}, {"multi", 41},
		{"pubsub", 35}, {"scripting", 404}, {"functions", 89}, {"bitops", 50},
		{"bitfield", 18}, {"geo", 73}, {"hyperloglog", 19}, {"sort", 50},
		{"dump", 11}, {"tracking", 59}, {"protocol", 29}, {"quit", 3},
	}},
}

// findSuite tells which suite a source tree has.
func findSuite(source string) (suite, error) {
	known := fmt.Sprintf("%v or %v", suites[0], suites[1])
	if source == "" {
		return suite{}, errors.New("name the source tree of " + known + ": make conformance REDIS_SRC=/path/to/source")
	}
	version, err := os.ReadFile(filepath.Join(source, "src", "version.h"))
	if err != nil {
		return suite{}, fmt.Errorf("%s is not a Redis source tree: %w", source, err)
	}
	for _, s := range suites {
		if bytes.Contains(version, []byte(strings.ToUpper(s.product)+"_VERSION "+strconv.Quote(s.version))) {
			return s, nil
		}
	}
	return suite{}, fmt.Errorf("%s is not %s, whose tests are the ones counted", source, known)
}

// chooseUnits reads a list of names with commas. An empty one means all.
func chooseUnits(units []unit, list string) ([]unit, error) {
	if list == "" {
		return units, nil
	}
	var names []string
	for _, u := range units {
		names = append(names, u.name)
	}
	var chosen []unit
	for name := range strings.SplitSeq(list, ",") {
		i := slices.Index(names, strings.TrimPrefix(strings.TrimSpace(name), "unit/"))
		if i < 0 {
			return nil, fmt.Errorf("unknown unit %q; the units are %s", name, strings.Join(names, ", "))
		}
		if !slices.Contains(chosen, units[i]) {
			chosen = append(chosen, units[i])
		}
	}
	return chosen, nil
}

// copyScattered copies the tests of a Redis source tree into dir, without their
// hash tag. The replacement is as long, since some tests count bytes.
func copyScattered(source, dir string, isolate bool) error {
	tree := os.DirFS(source)
	return fs.WalkDir(tree, "tests", func(path string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		if entry.IsDir() {
			return os.Mkdir(filepath.Join(dir, path), 0o700)
		}
		content, err := fs.ReadFile(tree, path)
		if err != nil {
			return err
		}
		if filepath.Ext(path) == ".tcl" {
			content = bytes.ReplaceAll(content, []byte("{t}"), []byte("-t-"))
		}
		if isolate && path == "tests/support/test.tcl" {
			content = append(content, isolation...)
		}
		return os.WriteFile(filepath.Join(dir, path), content, 0o600)
	})
}

// A unit that shows no progress for this many times the patience is given up.
const hangAfter = 10

// runUnit returns what the suite printed. Failed tests are not an error.
func runUnit(ctx context.Context, dir string, s suite, u unit, addr string, patience time.Duration) (string, error) {
	host, port, err := net.SplitHostPort(addr)
	if err != nil {
		return "", err
	}
	// The suite talks to itself on a free port just below this one, and briefly
	// binds the one 10000 above. Neither local clusters nor outgoing connections use these.
	basePort := 1100 + rand.IntN(900)
	cmd := exec.CommandContext(ctx, "tclsh", "tests/test_helper.tcl",
		"--host", host, "--port", port, "--single", "unit/"+u.name,
		"--ignore-encoding", "--ignore-digest", "--durable", "--tags", leftOutTags,
		"--baseport", strconv.Itoa(basePort), "--timeout", strconv.Itoa(int(hangAfter*patience.Seconds())))
	if s.databases == 1 {
		cmd.Args = append(cmd.Args, "--singledb")
	}
	var output bytes.Buffer
	cmd.Dir, cmd.Stdout, cmd.Stderr = dir, &output, &output
	cmd.Env = append(os.Environ(), "TERM=dumb", "SLOTWAY_PATIENCE="+strconv.Itoa(int(patience.Seconds()))) // no colours
	// Valkey's suite insists on finding the server's program, which it never runs here.
	if program, err := exec.LookPath(os.Getenv("REDIS_SERVER")); err == nil {
		cmd.Env = append(cmd.Env, "VALKEY_BIN_DIR="+filepath.Dir(program))
	}
	// The suite starts helpers, which can outlive it and hold its output open.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	cmd.WaitDelay = time.Second
	if err := cmd.Start(); err != nil {
		return "", err
	}
	_ = cmd.Wait() // the output says more than the exit status
	_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL)
	return output.String(), ctx.Err()
}
