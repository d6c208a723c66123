package localcluster

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/slotway/slotway/internal/clusternodes"
	"github.com/slotway/slotway/internal/infotext"
)

// view is one node's CLUSTER NODES, by node id.
type view map[string]member

type member struct {
	clusternodes.Line
	slots clusternodes.Slots
}

func (m member) migratingTo(id string) (slots []int) {
	for _, open := range m.slots.Migrating {
		if open.Peer == id {
			slots = append(slots, open.Slot)
		}
	}
	return slots
}

func (n *Node) view(ctx context.Context) (view, error) {
	text, err := n.Client().ClusterNodes(ctx).Result()
	if err != nil {
		return nil, err
	}
	lines, err := clusternodes.Parse(text)
	if err != nil {
		return nil, err
	}
	v := make(view)
	for _, line := range lines {
		slots, err := line.Slots()
		if err != nil {
			return nil, err
		}
		v[line.ID] = member{line, slots}
	}
	return v, nil
}

// WaitSettled waits until the nodes that are neither killed nor frozen serve
// every slot, agree on the layout, and list every such replica as in sync. After
// a master was killed it therefore waits for the successor.
func (c *Cluster) WaitSettled(ctx context.Context) error {
	const meetEvery = 300 * time.Millisecond
	met := time.Now()
	err := poll(ctx, func() error {
		err := c.checkSettled(ctx)
		if errors.Is(err, errStaleView) && time.Since(met) > meetEvery {
			met = time.Now()
			return errors.Join(err, c.Gossip(ctx))
		}
		return err
	})
	if err != nil {
		return fmt.Errorf("wait for the cluster to settle: %w", err)
	}
	return nil
}

// Gossip has every pair of live nodes shake hands. Nodes that know each other
// already exchange their state, which unprompted could take them many seconds.
func (c *Cluster) Gossip(ctx context.Context) error {
	nodes := c.liveNodes()
	return each(nodes, func(n *Node) error {
		pipe := n.Client().Pipeline()
		for _, peer := range nodes[:slices.Index(nodes, n)] {
			host, port := peer.endpoint()
			pipe.ClusterMeet(ctx, host, strconv.Itoa(port))
		}
		_, err := pipe.Exec(ctx)
		return err
	})
}

var errStaleView = errors.New("has a stale view")

func (c *Cluster) checkSettled(ctx context.Context) error {
	nodes := c.liveNodes()
	if len(nodes) == 0 {
		return errNoLiveNode
	}
	views, err := viewsOf(ctx, nodes)
	if err != nil {
		return err
	}
	truth := make(view) // what each node says of itself
	for i, n := range nodes {
		truth[n.ID()] = views[i][n.ID()]
	}
	if err := each(nodes, func(n *Node) error { return views[slices.Index(nodes, n)].agreesWith(truth) }); err != nil {
		return err
	}
	if err := each(nodes, func(n *Node) error { return n.checkReplicating(ctx, truth) }); err != nil {
		return err
	}
	if err := each(nodes, func(n *Node) error { return n.checkServing(ctx, truth) }); err != nil {
		return err
	}
	c.adopt(truth)
	return nil
}

func viewsOf(ctx context.Context, nodes []*Node) ([]view, error) {
	views := make([]view, len(nodes))
	return views, each(nodes, func(n *Node) (err error) {
		views[slices.Index(nodes, n)], err = n.view(ctx)
		return err
	})
}

func (v view) agreesWith(truth view) error {
	for id, want := range truth {
		got := v[id]
		if got.Addr != want.Addr || got.MasterID != want.MasterID || !slices.Equal(got.slots.Owned, want.slots.Owned) ||
			got.Failed || got.Suspected || want.Master && got.Epoch != want.Epoch {
			return fmt.Errorf("%w of %s", errStaleView, want.Addr)
		}
	}
	return nil
}

func (n *Node) checkReplicating(ctx context.Context, truth view) error {
	if truth[n.ID()].Master {
		return nil
	}
	return n.expectInfo(ctx, "master_link_status", "up", "INFO", "replication")
}

func (n *Node) checkServing(ctx context.Context, truth view) error {
	ranges, err := n.Client().ClusterSlots(ctx).Result()
	if err != nil {
		return err
	}
	listed := make(map[string]bool)
	for _, r := range ranges {
		if _, live := truth[r.Nodes[0].ID]; !live {
			return fmt.Errorf("the master of slot %d is down", r.Start)
		}
		for _, node := range r.Nodes {
			listed[node.ID] = true
		}
	}
	for id, m := range truth {
		if listed[m.MasterID] && !listed[id] {
			return fmt.Errorf("%w of the replica %s", errStaleView, m.Addr)
		}
	}
	return n.expectInfo(ctx, "cluster_state", "ok", "CLUSTER", "INFO")
}

// expectInfo fails unless the command's reply gives the field this value.
func (n *Node) expectInfo(ctx context.Context, field, value string, command ...string) error {
	text, err := n.Client().Do(ctx, appendArgs(nil, command)...).Text()
	if err == nil && infotext.Fields(text)[field] != value {
		return fmt.Errorf("%s does not say %s:%s", strings.Join(command, " "), field, value)
	}
	return err
}

// adopt records the roles and slots that the live nodes agree on.
func (c *Cluster) adopt(truth view) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, shard := range c.shards {
		for i, n := range shard {
			m := truth[n.ID()]
			if m.Master {
				shard[0], shard[i] = n, shard[0]
			}
			for _, r := range m.slots.Owned {
				for slot := r.First; slot <= r.Last; slot++ {
					c.owners[slot] = n
				}
			}
		}
	}
}
