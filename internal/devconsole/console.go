// Package devconsole runs the commands that a person types into slotway dev.
package devconsole

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/slotway/slotway/internal/localcluster"
)

const defaultReshard = 1000

// Help lists the commands.
const Help = `  failover [shard]   promote a replica, of each shard in turn
  reshard [slots]    move slots (1000) from the fullest shard to the emptiest
  nodes              list the shards
  quit               stop everything, as Ctrl-C does
`

type console struct {
	cluster   *localcluster.Cluster
	out       io.Writer
	nextShard int // the one that a bare failover picks
}

// Run obeys the lines of in until one says quit or ctx ends. The end of in does
// not stop it, so that it can run without a terminal.
func Run(ctx context.Context, cluster *localcluster.Cluster, in io.Reader, out io.Writer) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	lines := make(chan string)
	go readLines(ctx, in, lines)
	c := console{cluster: cluster, out: out}
	for {
		select {
		case <-ctx.Done():
			return
		case line := <-lines:
			words := strings.Fields(strings.ToLower(line))
			if len(words) == 0 {
				continue
			}
			if words[0] == "quit" || words[0] == "exit" {
				return
			}
			if err := c.obey(ctx, words[0], words[1:]); err != nil && ctx.Err() == nil {
				c.printf("Not done: %v\n", err)
			}
		}
	}
}

func readLines(ctx context.Context, in io.Reader, lines chan<- string) {
	for scanner := bufio.NewScanner(in); scanner.Scan(); {
		select {
		case lines <- scanner.Text():
		case <-ctx.Done():
			return
		}
	}
}

func (c *console) obey(ctx context.Context, name string, args []string) error {
	var command func(context.Context, []string) error
	switch name {
	case "failover":
		command = c.failover
	case "reshard":
		command = c.reshard
	case "nodes":
		command = c.listNodes
	case "help", "?":
		c.printf("%s", Help)
		return nil
	default:
		return fmt.Errorf("%q is not one of these commands (Redis commands go to the proxy's address):\n%s", name, strings.TrimRight(Help, "\n"))
	}
	// Someone may have changed the cluster behind our back.
	if err := c.cluster.WaitSettled(ctx); err != nil {
		return err
	}
	return command(ctx, args)
}

func (c *console) failover(ctx context.Context, args []string) error {
	count := len(c.cluster.Masters())
	number, err := optionalNumber(args, "a shard", c.nextShard%count+1, count)
	if err != nil {
		return err
	}
	shard := number - 1
	if len(c.cluster.Replicas(shard)) == 0 {
		return errors.New("the cluster has no replicas; start one with --replicas 1")
	}
	old := c.cluster.Master(shard)
	if err := c.cluster.Failover(ctx, shard); err != nil {
		return err
	}
	c.nextShard = shard + 1
	c.printf("Shard %d failed over from %s to %s.\n", number, old.Addr(), c.cluster.Master(shard).Addr())
	return nil
}

func (c *console) reshard(ctx context.Context, args []string) error {
	masters := c.cluster.Masters()
	if len(masters) == 1 {
		return errors.New("the cluster has one shard; start one with --shards 3")
	}
	size := func(n *localcluster.Node) int { return len(c.cluster.Slots(n)) }
	bySize := slices.SortedStableFunc(slices.Values(masters), func(a, b *localcluster.Node) int { return cmp.Compare(size(a), size(b)) })
	from, to := bySize[len(bySize)-1], bySize[0]
	// The last slot stays, since a shard without one drops out of the slot map.
	most := size(from) - 1
	count, err := optionalNumber(args, "a number of slots", min(defaultReshard, most), most)
	if err != nil {
		return err
	}
	move, how := c.cluster.Reshard, "key by key"
	if localcluster.MigratesAtomically(from, to) {
		move, how = c.cluster.ReshardAtomically, "atomically"
	}
	if err := move(ctx, from, to, count); err != nil {
		return err
	}
	c.printf("Moved %d slots from shard %d to shard %d. They went %s.\n", count, slices.Index(masters, from)+1, slices.Index(masters, to)+1, how)
	return nil
}

func (c *console) listNodes(context.Context, []string) error {
	for shard, master := range c.cluster.Masters() {
		line := fmt.Sprintf("Shard %d: %d slots, master %s", shard+1, len(c.cluster.Slots(master)), master.Addr())
		for _, replica := range c.cluster.Replicas(shard) {
			line += ", replica " + replica.Addr()
		}
		c.printf("%s\n", line)
	}
	return nil
}

func (c *console) printf(format string, args ...any) { _, _ = fmt.Fprintf(c.out, format, args...) }

// optionalNumber reads a command's only argument, which lies between 1 and most.
func optionalNumber(args []string, what string, fallback, most int) (int, error) {
	if len(args) == 0 {
		return fallback, nil
	}
	text := strings.Join(args, " ")
	n, err := strconv.Atoi(text)
	if err != nil || n < 1 || n > most {
		return 0, fmt.Errorf("want %s from 1 to %d, not %q", what, most, text)
	}
	return n, nil
}
