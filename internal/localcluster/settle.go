package localcluster

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
)

// viewFields is how many fields precede the slots in a line of CLUSTER NODES.
const viewFields = 8

// view is one node's CLUSTER NODES, by node id.
type view map[string]member

type member struct {
	addr   string
	flags  []string
	master string // id, or "-"
	epoch  string
	slots  []slotRange
	// leaving holds the slots in migration, by their target's id. Only a node's
	// own line shows them.
	leaving map[string][]int
}

type slotRange struct{ first, last int }

func parseView(text string) view {
	v := make(view)
	for line := range strings.Lines(text) {
		fields := strings.Fields(line)
		if len(fields) < viewFields {
			continue
		}
		m := member{flags: strings.Split(fields[2], ","), master: fields[3], epoch: fields[6], leaving: map[string][]int{}}
		m.addr, _, _ = strings.Cut(fields[1], "@")
		for _, field := range fields[viewFields:] {
			m.addSlots(field)
		}
		v[fields[0]] = m
	}
	return v
}

// addSlots takes "5", "5-9", "[5->-target]" or "[5-<-source]".
func (m *member) addSlots(field string) {
	parts := strings.Split(strings.Trim(field, "[]"), "-")
	first, _ := strconv.Atoi(parts[0])
	switch {
	case len(parts) < 3:
		last, _ := strconv.Atoi(parts[len(parts)-1])
		m.slots = append(m.slots, slotRange{first, last})
	case parts[1] == ">":
		m.leaving[parts[2]] = append(m.leaving[parts[2]], first)
	}
}

func (m member) has(flag string) bool { return slices.Contains(m.flags, flag) }

func (n *Node) view(ctx context.Context) (view, error) {
	text, err := n.Client().ClusterNodes(ctx).Result()
	return parseView(text), err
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
		if got.addr != want.addr || got.master != want.master || !slices.Equal(got.slots, want.slots) ||
			got.has("fail") || got.has("fail?") || want.has("master") && got.epoch != want.epoch {
			return fmt.Errorf("%w of %s", errStaleView, want.addr)
		}
	}
	return nil
}

func (n *Node) checkReplicating(ctx context.Context, truth view) error {
	if truth[n.ID()].has("master") {
		return nil
	}
	return n.expectInfo(ctx, "master_link_status:up", "INFO", "replication")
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
		if listed[m.master] && !listed[id] {
			return fmt.Errorf("%w of the replica %s", errStaleView, m.addr)
		}
	}
	return n.expectInfo(ctx, "cluster_state:ok", "CLUSTER", "INFO")
}

// expectInfo fails unless the command's reply holds the given line.
func (n *Node) expectInfo(ctx context.Context, line string, command ...string) error {
	text, err := n.Client().Do(ctx, appendArgs(nil, command)...).Text()
	if err == nil && !strings.Contains(text, line+"\r\n") {
		return fmt.Errorf("%s does not say %s", strings.Join(command, " "), line)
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
			if m.has("master") {
				shard[0], shard[i] = n, shard[0]
			}
			for _, r := range m.slots {
				for slot := r.first; slot <= r.last; slot++ {
					c.owners[slot] = n
				}
			}
		}
	}
}
