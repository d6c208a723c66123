// Package check finds out whether the proxy could use a cluster with the given
// settings, and what to change if not.
package check

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/control"
	"github.com/slotway/slotway/topology"
)

// parallelism is how many nodes are examined at once.
const parallelism = 32

type checker struct {
	settings config.Config
	access   control.Access
}

// Run writes a report to out, and returns an error if it lists any problem.
// The settings must be valid.
func Run(ctx context.Context, settings config.Config, out io.Writer) error {
	dialer, err := settings.Backend.Dialer()
	if err != nil {
		return err
	}
	c := checker{settings, control.Access{
		Username: settings.Backend.Username, Password: settings.Backend.Password, Dial: dialer.Dial,
	}}
	r := new(report)
	if seeds, exams := c.checkSeeds(ctx, r); len(seeds) > 0 {
		if r.cluster, err = c.discover(ctx, seeds); err != nil {
			r.add("", problem{"Discovery failed: " + err.Error(), "See that the seeds are members of one formed cluster."})
		} else {
			checkKinship(r, seeds, exams)
			c.checkNodes(ctx, r)
			c.checkLayout(r)
		}
	}
	if _, err := io.WriteString(out, r.String()); err != nil {
		return err
	}
	if len(r.findings) > 0 {
		return fmt.Errorf("found %s", count(len(r.findings), "problem"))
	}
	return nil
}

// checkSeeds returns the seeds from which a map can be had, and what each showed.
func (c checker) checkSeeds(ctx context.Context, r *report) (usable []string, exams []examination) {
	seeds := c.settings.Seeds
	for i, exam := range examineAll(seeds, func(addr string) examination { return c.examine(ctx, addr, seed) }) {
		r.add(seeds[i], exam.problems...)
		if exam.hasMap {
			usable, exams = append(usable, seeds[i]), append(exams, exam)
		}
	}
	return usable, exams
}

// checkKinship finds the seeds that know none of the discovered masters.
func checkKinship(r *report, seeds []string, exams []examination) {
	for i, exam := range exams {
		if !slices.ContainsFunc(r.cluster.Shards, func(shard topology.Shard) bool { return strings.Contains(exam.slots, shard.Master.ID) }) {
			r.add(seeds[i], problem{
				"The seed leads to another cluster than the one shown here.",
				"List the seeds of one cluster only: a proxy stays with whichever answers it first.",
			})
		}
	}
}

// discover gets the map just as the proxy would.
func (c checker) discover(ctx context.Context, seeds []string) (*topology.Map, error) {
	ctx, cancel := context.WithCancel(ctx)
	watcher := topology.NewWatcher(topology.Options{
		Seeds: seeds, Username: c.access.Username, Password: c.access.Password, Dial: c.access.Dial,
	})
	done := make(chan struct{})
	go func() {
		defer close(done)
		watcher.Run(ctx)
	}()
	defer func() {
		cancel()
		<-done
	}()
	for poll := time.Tick(5 * time.Millisecond); ctx.Err() == nil; <-poll {
		if status := watcher.Status(); status.Map != nil {
			return status.Map, nil
		} else if status.LastError != nil {
			return nil, status.LastError
		}
	}
	return nil, ctx.Err()
}

func (c checker) checkNodes(ctx context.Context, r *report) {
	nodes := slices.Clone(r.cluster.Spare)
	for _, shard := range r.cluster.Shards {
		nodes = append(append(nodes, shard.Master), shard.Replicas...)
	}
	r.exams = make(map[string]examination)
	for i, exam := range examineAll(nodes, func(node topology.Node) examination { return c.examineMember(ctx, node) }) {
		r.exams[nodes[i].ID] = exam
		r.add(label(nodes[i]), exam.problems...)
	}
}

func examineAll[T any](targets []T, examine func(T) examination) []examination {
	exams := make([]examination, len(targets))
	var group errgroup.Group
	group.SetLimit(parallelism)
	for i, target := range targets {
		group.Go(func() error {
			exams[i] = examine(target)
			return nil
		})
	}
	_ = group.Wait()
	return exams
}

func (c checker) checkLayout(r *report) {
	if uncovered := slotRanges(r.cluster)[noShard]; len(uncovered) > 0 {
		r.add("", problem{
			"No master serves slots " + strings.Join(uncovered, ", ") + ".",
			"Assign them, for example with redis-cli --cluster fix.",
		})
	}
	for _, shard := range r.cluster.Shards {
		if c.settings.ReadFrom == config.ReadReplica && len(shard.Replicas) == 0 {
			r.add(label(shard.Master), problem{
				"The shard has no replica, so its reads fail with read_from: replica.",
				"Add a replica, or set read_from to prefer-replica.",
			})
		}
	}
}
