package main

import (
	"bytes"
	"context"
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

const (
	suiteVersion = "7.0.15"
	leftOutTags  = "-needs:repl -needs:debug -needs:pfdebug -needs:config-maxmemory -needs:save -slow"
)

// unit is a file of the suite.
type unit struct {
	name  string
	tests int // that one Redis passes; -standalone shows it
}

var units = []unit{
	{"type/string", 72}, {"type/incr", 23}, {"type/list", 219}, {"type/set", 94},
	{"type/zset", 270}, {"type/hash", 72}, {"type/stream", 63}, {"type/stream-cgroups", 48},
	{"keyspace", 42}, {"scan", 17}, {"expire", 56}, {"multi", 32},
	{"pubsub", 29}, {"scripting", 182}, {"functions", 86}, {"bitops", 45},
	{"bitfield", 16}, {"geo", 59}, {"hyperloglog", 16}, {"sort", 48},
	{"dump", 9}, {"tracking", 51}, {"protocol", 19}, {"quit", 3},
}

// chooseUnits reads a list of names with commas. An empty one means all.
func chooseUnits(list string) ([]unit, error) {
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
func copyScattered(source, dir string) error {
	if source == "" {
		return errors.New("name the source tree of Redis " + suiteVersion + ": make conformance REDIS_SRC=/path/to/redis")
	}
	version, err := os.ReadFile(filepath.Join(source, "src", "version.h"))
	if err != nil {
		return fmt.Errorf("%s is not a Redis source tree: %w", source, err)
	}
	if !bytes.Contains(version, []byte(strconv.Quote(suiteVersion))) {
		return fmt.Errorf("%s is not Redis %s, whose tests are the ones counted", source, suiteVersion)
	}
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
		return os.WriteFile(filepath.Join(dir, path), content, 0o600)
	})
}

// runUnit returns what the suite printed. Failed tests are not an error.
func runUnit(ctx context.Context, dir string, u unit, addr string, patience time.Duration) (string, error) {
	host, port, err := net.SplitHostPort(addr)
	if err != nil {
		return "", err
	}
	// The suite talks to itself on a free port just below this one, and briefly
	// binds the one 10000 above. Neither local clusters nor outgoing connections use these.
	basePort := 1100 + rand.IntN(900)
	cmd := exec.CommandContext(ctx, "tclsh", "tests/test_helper.tcl",
		"--host", host, "--port", port, "--single", "unit/"+u.name,
		"--singledb", "--ignore-encoding", "--ignore-digest", "--durable", "--tags", leftOutTags,
		"--baseport", strconv.Itoa(basePort), "--timeout", strconv.Itoa(int(patience.Seconds())))
	var output bytes.Buffer
	cmd.Dir, cmd.Stdout, cmd.Stderr = dir, &output, &output
	cmd.Env = append(os.Environ(), "TERM=dumb") // no colours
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
