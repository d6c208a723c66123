// Command bench measures slotway's CPU per request beside other proxies, with
// redis-benchmark as the load. `make bench` runs it on CPU 1, where the nodes
// and the load then run too; each proxy gets CPU 0 to itself.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"regexp"
	"slices"
	"syscall"
)

type options struct {
	slotway, predixy string
	rounds           int
	loads, peers     string
	docs             string
	scale            bool
}

func main() {
	var opts options
	flag.StringVar(&opts.slotway, "slotway", "bin/slotway", "slotway's binary")
	flag.StringVar(&opts.predixy, "predixy", "", "predixy's binary; without it predixy is left out")
	flag.IntVar(&opts.rounds, "rounds", 5, "turns for each peer at each load")
	flag.StringVar(&opts.loads, "loads", "", "run only the loads whose name matches this regular expression")
	flag.StringVar(&opts.peers, "peers", "", "run only the peers whose name matches this regular expression")
	flag.StringVar(&opts.docs, "docs", "", "rewrite the table in this folder's performance.md, and its chart")
	flag.BoolVar(&opts.scale, "scale", false, "compare slotway with itself: features, workers, cluster sizes, memory")
	flag.Parse()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, opts)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, opts options) error {
	wantedLoads, loadsErr := regexp.Compile(opts.loads)
	wantedPeers, peersErr := regexp.Compile(opts.peers)
	if err := errors.Join(loadsErr, peersErr); err != nil {
		return err
	}
	if opts.rounds < 1 {
		return errors.New("-rounds must be at least 1")
	}
	site, err := newSite(ctx)
	if err != nil {
		return err
	}
	defer site.close()

	contests := []contest{{loads, site.peers(opts)}}
	if opts.scale {
		if contests, err = site.scaleContests(ctx, opts); err != nil {
			return err
		}
	}
	var rows []row
	for _, c := range contests {
		peers := slices.DeleteFunc(slices.Clone(c.peers), func(p peer) bool { return !wantedPeers.MatchString(p.name) })
		for _, l := range c.loads {
			if !wantedLoads.MatchString(l.name) || len(peers) == 0 {
				continue
			}
			r, err := compare(ctx, l, peers, opts.rounds)
			if err != nil {
				return err
			}
			rows = append(rows, r)
		}
	}
	if len(rows) == 0 {
		return errors.New("no load and peer match")
	}
	baseline := rows[0].baseline().peer
	if opts.scale {
		baseline = "first line"
	}
	report := table(rows, baseline) + fmt.Sprintf("\nMedians of %d rounds on %s.\n", opts.rounds, machine(ctx))
	if opts.scale {
		memory, err := site.footprint(ctx, opts)
		if err != nil {
			return err
		}
		report += "\n" + memory
	}
	fmt.Print(report)
	switch {
	case opts.docs == "":
		return nil
	case opts.scale:
		return rewriteSection(opts.docs, "scale", report)
	}
	return errors.Join(rewriteSection(opts.docs, "bench", report),
		os.WriteFile(filepath.Join(opts.docs, "performance.svg"), []byte(chart(rows)), 0o644))
}

// contest is some loads, each run through some peers.
type contest struct {
	loads []load
	peers []peer
}

// compare gives the peers turns, each round starting with a different one.
func compare(ctx context.Context, l load, peers []peer, rounds int) (row, error) {
	peers = slices.DeleteFunc(slices.Clone(peers), func(p peer) bool { return p.start == nil && l.keys > 1 })
	r := row{load: l, results: make([]result, len(peers))}
	for round := range rounds {
		for turn := range peers {
			i := (round + turn) % len(peers)
			s, err := measure(ctx, l, peers[i])
			if err != nil {
				return r, fmt.Errorf("%s through %s: %w", l.name, peers[i].name, err)
			}
			r.results[i].peer = peers[i].name
			r.results[i].samples = append(r.results[i].samples, s)
			fmt.Fprintf(os.Stderr, "%-36s %-10s %7.2f µs %9.0f/s  p99 %.3f ms\n", l.name, peers[i].name, s.cpuMicros, s.throughput, s.p99)
		}
	}
	return r, nil
}
