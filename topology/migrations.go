package topology

import (
	"cmp"
	"context"
	"regexp"
	"slices"
	"strconv"
	"sync"

	"golang.org/x/sync/errgroup"
)

// Migration is a slot on its way between two masters, which are given by ID.
type Migration struct {
	Slot     int
	From, To string
}

// A node lists its open slots on its own line of CLUSTER NODES alone.
var (
	ownLine  = regexp.MustCompile(`(?m)^(\S+) \S+ myself\b.*`)
	openSlot = regexp.MustCompile(`\[(\d+)-([<>])-(\w+)\]`)
)

// Migrations asks every master which slots it is handing over or taking in, and
// lists them in order. A master that has not answered when ctx ends adds none.
func (w *Watcher) Migrations(ctx context.Context) []Migration {
	m := w.Status().Map
	if m == nil {
		return nil
	}
	const atOnce = 16
	var (
		found []Migration
		mu    sync.Mutex
		group errgroup.Group
	)
	group.SetLimit(atOnce)
	for node, shard := range m.nodes() {
		if node.Addr == "" || node.Failed || shard != nil && node != &shard.Master {
			continue
		}
		group.Go(func() error {
			client := w.access.Open(ctx, node.Addr)
			defer client.Close()
			own := parseMigrations(client.ClusterNodes(ctx).Val())
			mu.Lock()
			defer mu.Unlock()
			found = append(found, own...)
			return nil
		})
	}
	_ = group.Wait()
	slices.SortFunc(found, func(a, b Migration) int {
		return cmp.Or(cmp.Compare(a.Slot, b.Slot), cmp.Compare(a.From, b.From), cmp.Compare(a.To, b.To))
	})
	return slices.Compact(found)
}

func parseMigrations(nodes string) (found []Migration) {
	line := ownLine.FindStringSubmatch(nodes)
	if line == nil {
		return nil
	}
	for _, mark := range openSlot.FindAllStringSubmatch(line[0], -1) {
		slot, err := strconv.Atoi(mark[1])
		if err != nil || slot >= Slots {
			continue
		}
		if self, other := line[1], mark[3]; mark[2] == ">" {
			found = append(found, Migration{slot, self, other})
		} else {
			found = append(found, Migration{slot, other, self})
		}
	}
	return found
}
