package localcluster

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/slotway/slotway/internal/infotext"
)

// failoverRetry is just over the time after which a server abandons a manual failover.
const failoverRetry = 6 * time.Second

// Failover has a shard's first live replica swap roles with its master, losing
// no write, and waits until the cluster has settled.
func (c *Cluster) Failover(ctx context.Context, shard int) error {
	if err := c.promote(ctx, shard); err != nil {
		return err
	}
	return c.WaitSettled(ctx)
}

func (c *Cluster) promote(ctx context.Context, shard int) error {
	replicas := onlyLive(c.Replicas(shard))
	if len(replicas) == 0 {
		return errors.New("the shard has no running replica")
	}
	successor := replicas[0]
	var asked time.Time
	err := poll(ctx, func() error {
		err := successor.expectInfo(ctx, "role", "master", "INFO", "replication")
		if err != nil && time.Since(asked) > failoverRetry {
			asked = time.Now()
			return errors.Join(err, successor.Client().ClusterFailover(ctx).Err())
		}
		return err
	})
	if err != nil {
		return fmt.Errorf("promote %s: %w", successor.Addr(), err)
	}
	return nil
}

// AddShard appends a shard with Options.Replicas replicas and returns its
// master, which has no slots until Reshard or MoveSlot gives it some.
func (c *Cluster) AddShard(ctx context.Context) (*Node, error) {
	shard, err := c.newShard(c.site.opts.Replicas)
	if err != nil {
		return nil, err
	}
	if err := each(shard, func(n *Node) error { return n.start(ctx) }); err != nil {
		return nil, err
	}
	return shard[0], c.join(ctx, shard)
}

// EmptyShard spreads a shard's slots over the others.
func (c *Cluster) EmptyShard(ctx context.Context, shard int) error {
	master := c.Master(shard)
	heirs := slices.Delete(c.Masters(), shard, shard+1)
	if len(heirs) == 0 {
		return errors.New("cannot remove the only shard")
	}
	for i, heir := range heirs {
		if err := c.Reshard(ctx, master, heir, len(c.Slots(master))/(len(heirs)-i)); err != nil {
			return err
		}
	}
	return nil
}

// RemoveShard empties a shard, has the cluster forget its nodes, and kills them
// at once. Later shards move down by one.
func (c *Cluster) RemoveShard(ctx context.Context, shard int) error {
	if err := c.EmptyShard(ctx, shard); err != nil {
		return err
	}
	c.mu.Lock()
	leaving := c.shards[shard]
	c.shards = slices.Delete(c.shards, shard, shard+1)
	c.mu.Unlock()
	for _, n := range leaving {
		err := each(c.liveNodes(), func(peer *Node) error { return peer.forget(ctx, n.ID()) })
		n.retire()
		if err := errors.Join(err, os.RemoveAll(n.dir)); err != nil {
			return err
		}
	}
	return c.WaitSettled(ctx)
}

func (n *Node) forget(ctx context.Context, id string) error {
	err := n.Client().ClusterForget(ctx, id).Err()
	// From Redis 7.2 a peer's FORGET spreads, and may have arrived first.
	if redis.HasErrorPrefix(err, "Unknown node") {
		return nil
	}
	return err
}

// Upgrade moves a shard to another program as an operator would, losing no write:
// the replicas first, then a failover, then the old master.
func (c *Cluster) Upgrade(ctx context.Context, shard int, program string) error {
	restart := func(n *Node) error {
		if err := n.RestartAs(ctx, program); err != nil {
			return err
		}
		return c.WaitSettled(ctx)
	}
	master := c.Master(shard)
	for _, replica := range c.Replicas(shard) {
		if err := restart(replica); err != nil {
			return err
		}
	}
	// The old master may not be able to read its successor's data, so nothing is waited for.
	if err := c.promote(ctx, shard); err != nil {
		return err
	}
	if err := poll(ctx, func() error { return master.expectInfo(ctx, "role", "slave", "INFO", "replication") }); err != nil {
		return err
	}
	if err := poll(ctx, func() error { return master.checkUnused(ctx) }); err != nil {
		return err
	}
	return restart(master)
}

// checkUnused fails while clients still send the node commands for its successor.
func (n *Node) checkUnused(ctx context.Context) error {
	const quiet = 300 * time.Millisecond
	redirects := func() string { return infotext.Fields(n.Client().Info(ctx, "errorstats").Val())["errorstat_MOVED"] }
	before := redirects()
	if time.Sleep(quiet); redirects() != before {
		return errors.New("clients still use the node")
	}
	return nil
}
