package localcluster

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/slotway/slotway/internal/clusternodes"
)

// AtomicMigration is slots that their source streams to a target, and serves
// until it hands them over at one moment.
type AtomicMigration struct{ migration Migration }

// MigratesAtomically reports whether two masters can move slots in that way.
func MigratesAtomically(from, to *Node) bool {
	a, b := from.Release(), to.Release()
	return a.MigratesAtomically() && b.MigratesAtomically() && a.Valkey == b.Valkey
}

// BeginAtomicMove starts to move slots of one master, in order, to another. The
// servers finish it by themselves.
func (c *Cluster) BeginAtomicMove(ctx context.Context, to *Node, slots ...int) (*AtomicMigration, error) {
	from := c.Owner(slots[0])
	if !MigratesAtomically(from, to) {
		return nil, errors.New("atomic slot migration needs Valkey 9 or Redis 8.4")
	}
	on, command := to, []any{"CLUSTER", "MIGRATION", "IMPORT"}
	if from.Release().Valkey {
		on, command = from, []any{"CLUSTER", "MIGRATESLOTS", "SLOTSRANGE"}
	}
	for i, slot := range slots {
		if i > 0 && slots[i-1] == slot-1 {
			command[len(command)-1] = slot
		} else {
			command = append(command, slot, slot)
		}
	}
	if from.Release().Valkey {
		command = append(command, "NODE", to.ID())
	}
	// Refused until the nodes have cleaned up after these slots' last move.
	if err := poll(ctx, func() error { return on.Client().Do(ctx, command...).Err() }); err != nil {
		return nil, fmt.Errorf("start an atomic migration on %s: %w", on.Addr(), err)
	}
	return &AtomicMigration{Migration{cluster: c, from: from, to: to, slots: slots}}, nil
}

// MoveAtomically is BeginAtomicMove and Wait.
func (c *Cluster) MoveAtomically(ctx context.Context, to *Node, slots ...int) error {
	m, err := c.BeginAtomicMove(ctx, to, slots...)
	if err != nil {
		return err
	}
	return m.Wait(ctx)
}

// ReshardAtomically is Reshard by an atomic migration.
func (c *Cluster) ReshardAtomically(ctx context.Context, from, to *Node, count int) error {
	slots, err := c.highestSlots(from, count)
	if err != nil || count == 0 {
		return err
	}
	return c.MoveAtomically(ctx, to, slots...)
}

// Wait returns when every live node knows of the handover.
func (a *AtomicMigration) Wait(ctx context.Context) error {
	m := &a.migration
	last := m.slots[len(m.slots)-1]
	err := poll(ctx, func() error {
		v, err := m.to.view(ctx)
		if err == nil && !slices.ContainsFunc(v[m.to.ID()].slots.Owned, func(r clusternodes.Range) bool { return r.First <= last && last <= r.Last }) {
			return fmt.Errorf("%s has not taken over slot %d; its log says why", m.to.Addr(), last)
		}
		return err
	})
	if err != nil {
		return err
	}
	return m.awaitKnown(ctx)
}
