// Command conformance runs a server's own Tcl test suite against slotway, with the
// suite's hash tags taken out so that its keys scatter over the cluster.
// `make conformance` runs it; docs/compatibility.md has the method.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/slotway/slotway/config"
)

type options struct {
	source, units, logs string
	standalone, isolate bool
	workers             int
	patience            time.Duration
}

func main() {
	var opts options
	flag.StringVar(&opts.source, "src", "", "the source tree of Redis or Valkey, which is only read")
	flag.StringVar(&opts.units, "units", "", "run only these units, such as type/list,multi")
	flag.BoolVar(&opts.standalone, "standalone", false, "test one standalone Redis in place of the proxy")
	flag.IntVar(&opts.workers, "workers", config.Default().Workers, "the proxy's workers, or 0 for one per CPU")
	flag.BoolVar(&opts.isolate, "isolate", true, "keep a failed test from spoiling later ones")
	flag.StringVar(&opts.logs, "logs", "", "keep each unit's full output in this folder")
	flag.DurationVar(&opts.patience, "patience", 20*time.Second, "how long a reply is waited for")
	flag.Parse()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, opts)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "conformance:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, opts options) error {
	s, err := findSuite(opts.source)
	if err != nil {
		return err
	}
	chosen, err := chooseUnits(s.units, opts.units)
	if err != nil {
		return err
	}
	if opts.patience < time.Second {
		return errors.New("-patience must be at least 1s")
	}
	dir, err := os.MkdirTemp("", "slotway-conformance-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	if err := copyScattered(opts.source, dir, opts.isolate); err != nil {
		return err
	}

	var total score
	for _, u := range chosen {
		addr, stop, err := startServers(ctx, s, opts)
		if err != nil {
			return err
		}
		output, err := runUnit(ctx, dir, s, u, addr, opts.patience)
		if err := errors.Join(err, stop(), keepLog(opts.logs, u, output)); err != nil {
			return fmt.Errorf("%s: %w", u.name, err)
		}
		result := readResult(u, output)
		fmt.Print(result)
		total.add(result.score)
	}
	fmt.Printf("%-20s %s, with %d that use a refused command: %.1f%% of the others\n", "total", total, total.refused, total.percent())
	return total.verdict()
}

func keepLog(dir string, u unit, output string) error {
	if dir == "" {
		return nil
	}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(dir, strings.ReplaceAll(u.name, "/", "-")+".log"), []byte(output), 0o644)
}
