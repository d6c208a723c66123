// Package localcluster runs a cluster of real redis-server or valkey-server
// processes on loopback, and reshapes or breaks it on request. The variable
// REDIS_SERVER picks the program; otherwise the PATH does. No server outlives
// this process, even if it is killed.
//
// With three shards, {b} starts on shard 0, {c} on shard 1 and {a} on shard 2.
package localcluster

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"github.com/slotway/slotway/internal/slotset"
)

// Cluster is a running cluster. Its accessors may be called from any goroutine.
// They give the layout as of the last operation: after a change that the
// servers made by themselves, such as a failover, call WaitSettled first.
type Cluster struct {
	site *site

	mu        sync.Mutex
	shards    [][]*Node // each with its master first
	owners    [slotset.Slots]*Node
	nextShard int // numbers the next shard's folders
}

// Start returns once every node serves and all agree on the layout. That takes
// a little over the two seconds for which a new master refuses to serve.
func Start(ctx context.Context, opts Options) (*Cluster, error) {
	s, err := openSite(ctx, opts, true)
	if err != nil {
		return nil, err
	}
	c := &Cluster{site: s}
	if err := c.boot(ctx); err != nil {
		return nil, errors.Join(fmt.Errorf("start a local cluster: %w", err), c.Close())
	}
	return c, nil
}

func (c *Cluster) boot(ctx context.Context) error {
	saved, nextShard, err := savedNodes(c.site.dir)
	if err != nil {
		return err
	}
	formed := filepath.Join(c.site.dir, formedFile)
	if _, err := os.Stat(formed); err == nil && len(saved) > 0 {
		c.nextShard = nextShard
		return c.resume(ctx, saved)
	}
	// An interrupted first start leaves nodes that never served anyone.
	for _, name := range slices.Concat(saved...) {
		if err := os.Remove(filepath.Join(c.site.dir, name, nodesFile)); err != nil && !errors.Is(err, os.ErrNotExist) {
			return err
		}
	}
	if err := c.form(ctx); err != nil {
		return err
	}
	return os.WriteFile(formed, nil, 0o600)
}

func (c *Cluster) form(ctx context.Context) error {
	for range c.site.opts.Shards {
		if _, err := c.newShard(c.site.opts.Replicas); err != nil {
			return err
		}
	}
	nodes := c.Nodes()
	if err := each(nodes, func(n *Node) error { return n.start(ctx) }); err != nil {
		return err
	}
	masters := c.Masters()
	err := each(nodes, func(n *Node) error {
		// Distinct epochs spare the nodes from resolving collisions.
		if err := n.Client().Do(ctx, "CLUSTER", "SET-CONFIG-EPOCH", slices.Index(nodes, n)+1).Err(); err != nil {
			return err
		}
		i := slices.Index(masters, n)
		if i < 0 {
			return nil
		}
		return n.Client().ClusterAddSlotsRange(ctx, i*slotset.Slots/len(masters), (i+1)*slotset.Slots/len(masters)-1).Err()
	})
	if err != nil {
		return err
	}
	return c.join(ctx, c.shards...)
}

func (c *Cluster) resume(ctx context.Context, saved [][]string) error {
	for _, names := range saved {
		if _, err := c.addNodes(names); err != nil {
			return err
		}
	}
	if err := readdress(c.Nodes()); err != nil {
		return err
	}
	if err := each(c.Nodes(), func(n *Node) error { return n.start(ctx) }); err != nil {
		return err
	}
	if err := c.WaitSettled(ctx); err != nil {
		return err
	}
	return c.finishOpenMoves(ctx)
}

// newShard adds a shard of nodes that have yet to start.
func (c *Cluster) newShard(replicas int) ([]*Node, error) {
	c.mu.Lock()
	number := c.nextShard
	c.nextShard++
	c.mu.Unlock()
	names := make([]string, 1+replicas)
	for i := range names {
		names[i] = fmt.Sprintf(nodeDirFormat, number, i)
	}
	shard, err := c.addNodes(names)
	if own, found := c.site.shardPrograms[number]; found {
		for _, n := range shard {
			n.program = own
		}
	}
	return shard, err
}

func (c *Cluster) addNodes(names []string) (shard []*Node, err error) {
	shard = make([]*Node, len(names))
	for i, name := range names {
		if shard[i], err = c.site.newNode(name); err != nil {
			return nil, err
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.shards = append(c.shards, slices.Clone(shard))
	return shard, nil
}

// join introduces new shards to the cluster and attaches their replicas.
func (c *Cluster) join(ctx context.Context, shards ...[]*Node) error {
	if err := c.Gossip(ctx); err != nil {
		return err
	}
	for _, shard := range shards {
		err := each(shard[1:], func(n *Node) error {
			// Refused until the replica has heard from its master.
			return poll(ctx, func() error { return n.Client().ClusterReplicate(ctx, shard[0].ID()).Err() })
		})
		if err != nil {
			return err
		}
	}
	return c.WaitSettled(ctx)
}

// Close kills the servers and removes the temporary folder.
func (c *Cluster) Close() error { return c.site.close() }

// Dir is the folder that has a folder per node, each with its server.log.
func (c *Cluster) Dir() string { return c.site.dir }

// Nodes lists all nodes, killed ones too, shard by shard with the master first.
func (c *Cluster) Nodes() []*Node {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Concat(c.shards...)
}

// Addrs lists the addresses of Nodes, for use as seeds.
func (c *Cluster) Addrs() []string {
	var addrs []string
	for _, n := range c.Nodes() {
		addrs = append(addrs, n.Addr())
	}
	return addrs
}

// Masters lists each shard's master. A failover does not change the order.
func (c *Cluster) Masters() []*Node {
	c.mu.Lock()
	defer c.mu.Unlock()
	masters := make([]*Node, len(c.shards))
	for i, shard := range c.shards {
		masters[i] = shard[0]
	}
	return masters
}

// Master is the master of a shard, counted from 0.
func (c *Cluster) Master(shard int) *Node { return c.Masters()[shard] }

// Replicas lists the other nodes of a shard, killed ones too.
func (c *Cluster) Replicas(shard int) []*Node {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Clone(c.shards[shard][1:])
}

// Owner is the master that serves a slot.
func (c *Cluster) Owner(slot int) *Node {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.owners[slot]
}

// Slots lists the slots of a master, in order.
func (c *Cluster) Slots(master *Node) []int {
	c.mu.Lock()
	defer c.mu.Unlock()
	var slots []int
	for slot, owner := range &c.owners {
		if owner == master {
			slots = append(slots, slot)
		}
	}
	return slots
}

// KeySlot asks a server for the slot of a key.
func (c *Cluster) KeySlot(ctx context.Context, key string) (int, error) {
	nodes := c.liveNodes()
	if len(nodes) == 0 {
		return 0, errNoLiveNode
	}
	slot, err := nodes[0].Client().ClusterKeySlot(ctx, key).Result()
	return int(slot), err
}

// DoAll runs a command on every node that is neither killed nor frozen.
func (c *Cluster) DoAll(ctx context.Context, args ...string) error {
	return doOn(ctx, c.liveNodes(), args)
}

// DoMasters is DoAll for commands that replicas refuse, such as FLUSHALL.
func (c *Cluster) DoMasters(ctx context.Context, args ...string) error {
	return doOn(ctx, onlyLive(c.Masters()), args)
}

func doOn(ctx context.Context, nodes []*Node, args []string) error {
	return each(nodes, func(n *Node) error { return n.Client().Do(ctx, appendArgs(nil, args)...).Err() })
}

func appendArgs(command []any, args []string) []any {
	for _, arg := range args {
		command = append(command, arg)
	}
	return command
}

var errNoLiveNode = errors.New("no node is running")

func (c *Cluster) liveNodes() []*Node { return onlyLive(c.Nodes()) }

func onlyLive(nodes []*Node) []*Node {
	return slices.DeleteFunc(nodes, func(n *Node) bool { return !n.live() })
}

// Standalone is one server that is not in cluster mode.
type Standalone struct{ *Node }

// StartStandalone starts one server. Options that describe a cluster are ignored.
func StartStandalone(ctx context.Context, opts Options) (*Standalone, error) {
	opts.Announce = nil
	s, err := openSite(ctx, opts, false)
	if err != nil {
		return nil, err
	}
	n, err := s.newNode("standalone")
	if err == nil {
		err = n.start(ctx)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("start a local server: %w", err), s.close())
	}
	return &Standalone{n}, nil
}

// Close kills the server and removes the temporary folder.
func (s *Standalone) Close() error { return s.site.close() }
