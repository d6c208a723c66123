// Package faults tests what clients see while the cluster is reshaped or broken.
package faults

import (
	"context"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

const ok = "+OK\r\n"

// oneWorker makes all clients share one link to each node.
func oneWorker(c *config.Config) { c.Workers = 1 }

// noRoutineRefresh leaves the proxy to notice every change by itself.
func noRoutineRefresh(c *config.Config) { c.Backend.RefreshInterval = time.Hour }

// failoverOnRequest describes a cluster that finds a failed master quickly, and
// replaces it only after allowFailover.
func failoverOnRequest(args ...string) localcluster.Options {
	return localcluster.Options{
		Replicas: 1, NodeTimeout: 2 * time.Second,
		Args: append(args, "--cluster-replica-no-failover", "yes"),
	}
}

func allowFailover(t *testing.T, replica *localcluster.Node) {
	t.Helper()
	require.NoError(t, replica.Client().ConfigSet(t.Context(), "cluster-replica-no-failover", "no").Err())
}

// takeOver promotes a replica at once, with nobody's consent.
func takeOver(t *testing.T, replica *localcluster.Node) {
	t.Helper()
	require.NoError(t, replica.Client().Do(t.Context(), "CLUSTER", "FAILOVER", "TAKEOVER").Err())
}

// awaitFlag waits until the witness lists node with a flag of CLUSTER NODES.
func awaitFlag(t *testing.T, witness, node *localcluster.Node, flag string) {
	t.Helper()
	harness.Eventually(t, node.Addr()+" to be flagged "+flag, func() bool {
		fields := listing(witness, node)
		return fields != nil && slices.Contains(strings.Split(fields[2], ","), flag)
	})
}

// listing is the fields of node's line in the witness's CLUSTER NODES, or nil.
func listing(witness, node *localcluster.Node) []string {
	for line := range strings.Lines(witness.Client().ClusterNodes(context.Background()).Val()) {
		if strings.HasPrefix(line, node.ID()) {
			return strings.Fields(line)
		}
	}
	return nil
}

func nodesBut(cluster *harness.Cluster, absent *localcluster.Node) []*localcluster.Node {
	return slices.DeleteFunc(cluster.Nodes(), func(n *localcluster.Node) bool { return n == absent })
}

// mapRequests counts how often the nodes were asked for the slot map.
func mapRequests(t *testing.T, nodes ...*localcluster.Node) int {
	t.Helper()
	return harness.Calls(t, "cluster|slots", nodes...)
}

// sendIntoSilence sends lines to a master that does not answer, and returns once
// the proxy, which must have no other reason to refresh, has noticed.
func sendIntoSilence(t *testing.T, cluster *harness.Cluster, client *harness.Client, lines ...string) {
	t.Helper()
	others := nodesBut(cluster, cluster.Master(0))
	before := mapRequests(t, others...)
	client.Send(lines...)
	harness.Eventually(t, "the proxy to notice the silence", func() bool { return mapRequests(t, others...) > before+len(others) })
}

func requireError(t *testing.T, reply harness.Reply, code string) {
	t.Helper()
	require.True(t, reply.IsError() && strings.HasPrefix(reply.Text, code+" "), "got %s, want %s", reply, code)
}

// timeResumption is called before the successor of shard 0 is promoted. The
// function that it returns logs how long ago that was, and how long ago the
// successor first served a client of its own: in between it syncs a file to disk.
func timeResumption(t *testing.T, cluster *harness.Cluster, successor *localcluster.Node) (resumed func()) {
	served := make(chan time.Time, 1)
	go func() {
		for t.Context().Err() == nil && successor.Client().Exists(t.Context(), "{b}").Err() != nil {
			time.Sleep(2 * time.Millisecond)
		}
		served <- time.Now()
	}()
	return func() {
		t.Helper()
		now := time.Now()
		t.Logf("%s resumed %d ms after the promotion, %d ms after the successor's first reply", t.Name(),
			now.Sub(promotionOf(t, cluster, successor)).Milliseconds(), now.Sub(<-served).Milliseconds())
	}
}

// promotionOf reads from a node's log when it became a master.
func promotionOf(t *testing.T, cluster *harness.Cluster, successor *localcluster.Node) time.Time {
	t.Helper()
	promotion := regexp.MustCompile(`(?m)^` + strconv.Itoa(successor.PID()) + `:M (.+) . Setting secondary replication ID`)
	paths, err := filepath.Glob(filepath.Join(cluster.Dir(), "*", "server.log"))
	require.NoError(t, err)
	for _, path := range paths {
		log, err := os.ReadFile(path)
		require.NoError(t, err)
		if match := promotion.FindSubmatch(log); match != nil {
			promoted, err := time.ParseInLocation("02 Jan 2006 15:04:05.000", string(match[1]), time.Local)
			require.NoError(t, err)
			return promoted
		}
	}
	t.Fatalf("%s has logged no promotion", successor.Addr())
	return time.Time{}
}
