package topology

import (
	"cmp"
	"context"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/slotway/slotway/internal/clusternodes"
)

// Migration is a slot on its way between two masters, which are given by ID.
type Migration struct {
	Slot     int
	From, To string
}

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
	self := clusternodes.Myself(nodes)
	slots, _ := self.Slots() // a malformed reply adds none, like a missing one
	for _, open := range slots.Migrating {
		found = append(found, Migration{open.Slot, self.ID, open.Peer})
	}
	for _, open := range slots.Importing {
		found = append(found, Migration{open.Slot, open.Peer, self.ID})
	}
	return found
}
