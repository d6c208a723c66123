// Command conformance runs Redis's own Tcl test suite against slotway, with the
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
)

type options struct {
	source, units, logs string
	standalone          bool
	workers             int
	patience            time.Duration
}

func main() {
	var opts options
	flag.StringVar(&opts.source, "src", "", "the source tree of Redis "+suiteVersion+", which is only read")
	flag.StringVar(&opts.units, "units", "", "run only these units, such as type/list,multi")
	flag.BoolVar(&opts.standalone, "standalone", false, "test one standalone Redis in place of the proxy")
	flag.IntVar(&opts.workers, "workers", 1, "the proxy's workers, or 0 for one per CPU; the suite expects one thread to order all connections")
	flag.StringVar(&opts.logs, "logs", "", "keep each unit's full output in this folder")
	flag.DurationVar(&opts.patience, "patience", 5*time.Minute, "time without progress after which a unit counts as hung")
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
	chosen, err := chooseUnits(opts.units)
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
	if err := copyScattered(opts.source, dir); err != nil {
		return err
	}

	var total score
	for _, u := range chosen {
		addr, stop, err := startServers(ctx, opts)
		if err != nil {
			return err
		}
		output, err := runUnit(ctx, dir, u, addr, opts.patience)
		if err := errors.Join(err, stop(), keepLog(opts.logs, u, output)); err != nil {
			return fmt.Errorf("%s: %w", u.name, err)
		}
		result := readResult(u, output)
		fmt.Print(result)
		total.add(result.score)
	}
	fmt.Printf("%-20s %s  %.1f%%\n", "total", total, total.percent())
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
