package localcluster

import (
	"context"
	"fmt"
	"slices"

	"github.com/redis/go-redis/v9"
)

const (
	slotsPerBatch = 256
	keysPerBatch  = 100
	migrateMillis = 20000
)

// Migration is a slot on its way between two masters. Until Finish, the source
// answers ASK for the keys that it does not have.
type Migration struct {
	cluster  *Cluster
	from, to *Node
	slots    []int
}

// MoveSlot moves a slot and its keys to a master, unless it is there already.
func (c *Cluster) MoveSlot(ctx context.Context, slot int, to *Node) error {
	if c.Owner(slot) == to {
		return nil
	}
	return c.moveSlots(ctx, c.Owner(slot), to, []int{slot})
}

// Reshard moves the highest count slots of one master to another.
func (c *Cluster) Reshard(ctx context.Context, from, to *Node, count int) error {
	slots, err := c.highestSlots(from, count)
	if err != nil {
		return err
	}
	return c.moveSlots(ctx, from, to, slots)
}

func (c *Cluster) highestSlots(master *Node, count int) ([]int, error) {
	slots := c.Slots(master)
	if count < 0 || count > len(slots) {
		return nil, fmt.Errorf("cannot move %d slots: %s has %d", count, master.Addr(), len(slots))
	}
	return slots[len(slots)-count:], nil
}

func (c *Cluster) moveSlots(ctx context.Context, from, to *Node, slots []int) error {
	for batch := range slices.Chunk(slots, slotsPerBatch) {
		m, err := c.begin(ctx, from, to, batch)
		if err != nil {
			return err
		}
		if err := m.Finish(ctx); err != nil {
			return err
		}
	}
	return nil
}

// finishOpenMoves completes the migrations that were under way when the cluster
// stopped. A later move to another master would strand the keys already sent.
func (c *Cluster) finishOpenMoves(ctx context.Context) error {
	for _, from := range c.Masters() {
		v, err := from.view(ctx)
		if err != nil {
			return err
		}
		for _, to := range c.Masters() {
			if slots := v[from.ID()].migratingTo(to.ID()); len(slots) > 0 {
				m := Migration{cluster: c, from: from, to: to, slots: slots}
				if err := m.Finish(ctx); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

// BeginMove opens the migration of a slot to a master, and moves no key yet.
func (c *Cluster) BeginMove(ctx context.Context, slot int, to *Node) (*Migration, error) {
	return c.begin(ctx, c.Owner(slot), to, []int{slot})
}

func (c *Cluster) begin(ctx context.Context, from, to *Node, slots []int) (*Migration, error) {
	m := &Migration{cluster: c, from: from, to: to, slots: slots}
	if err := m.setSlots(ctx, to, "IMPORTING", from); err != nil {
		return nil, err
	}
	if err := m.setSlots(ctx, from, "MIGRATING", to); err != nil {
		return nil, err
	}
	return m, nil
}

// MoveKeys moves the given keys of the slot to the target.
func (m *Migration) MoveKeys(ctx context.Context, keys ...string) error {
	host, port := m.to.endpoint()
	command := []any{"MIGRATE", host, port, "", 0, migrateMillis, "REPLACE"}
	if password := m.cluster.site.opts.Password; password != "" {
		command = append(command, "AUTH", password)
	}
	if err := m.from.Client().Do(ctx, appendArgs(append(command, "KEYS"), keys)...).Err(); err != nil {
		return fmt.Errorf("migrate keys from %s to %s: %w", m.from.Addr(), m.to.Addr(), err)
	}
	return nil
}

// Finish moves the remaining keys, hands the slot over, and waits until every
// live node knows.
func (m *Migration) Finish(ctx context.Context) error {
	if err := m.drain(ctx); err != nil {
		return err
	}
	// The target goes first: were it last, the two would redirect to each other.
	for _, n := range []*Node{m.to, m.from} {
		if err := m.setSlots(ctx, n, "NODE", m.to); err != nil {
			return err
		}
	}
	return m.awaitKnown(ctx)
}

// awaitKnown follows a handover. The next must start from its epoch, or it could lose to it.
func (m *Migration) awaitKnown(ctx context.Context) error {
	if err := poll(ctx, func() error { return m.checkKnown(ctx) }); err != nil {
		return err
	}
	m.cluster.mu.Lock()
	defer m.cluster.mu.Unlock()
	for _, slot := range m.slots {
		m.cluster.owners[slot] = m.to
	}
	return nil
}

func (m *Migration) drain(ctx context.Context) error {
	for pending := m.slots; len(pending) > 0; {
		pipe := m.from.Client().Pipeline()
		batches := make([]*redis.StringSliceCmd, len(pending))
		for i, slot := range pending {
			batches[i] = pipe.ClusterGetKeysInSlot(ctx, slot, keysPerBatch)
		}
		if _, err := pipe.Exec(ctx); err != nil {
			return fmt.Errorf("list keys on %s: %w", m.from.Addr(), err)
		}
		var occupied []int
		for i, batch := range batches {
			if len(batch.Val()) == 0 {
				continue
			}
			if err := m.MoveKeys(ctx, batch.Val()...); err != nil {
				return err
			}
			occupied = append(occupied, pending[i])
		}
		pending = occupied
	}
	return nil
}

func (m *Migration) checkKnown(ctx context.Context) error {
	own, err := m.to.view(ctx)
	if err != nil {
		return err
	}
	want := own[m.to.ID()]
	return each(m.cluster.liveNodes(), func(n *Node) error {
		v, err := n.view(ctx)
		if got := v[m.to.ID()]; err == nil && (got.Epoch != want.Epoch || !slices.Equal(got.slots.Owned, want.slots.Owned)) {
			return fmt.Errorf("%w of %s", errStaleView, want.Addr)
		}
		return err
	})
}

func (m *Migration) setSlots(ctx context.Context, on *Node, state string, peer *Node) error {
	pipe := on.Client().Pipeline()
	for _, slot := range m.slots {
		pipe.Do(ctx, "CLUSTER", "SETSLOT", slot, state, peer.ID())
	}
	if _, err := pipe.Exec(ctx); err != nil {
		return fmt.Errorf("CLUSTER SETSLOT %s on %s: %w", state, on.Addr(), err)
	}
	return nil
}
