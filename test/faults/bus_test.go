package faults

import (
	"io"
	"net"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/test/harness"
)

// Every message on the cluster bus has its sender's id at these offsets.
const senderStart, senderEnd = 40, 80

// bus carries a cluster's own traffic, so that it can be partitioned.
// Cluster.WaitSettled goes around it, and must not be called during a partition.
type bus struct {
	isolated atomic.Pointer[localcluster.Node]
	running  sync.WaitGroup
}

// tapBus has each node announce a relay as its bus port.
func tapBus(t *testing.T, cluster *harness.Cluster) *bus {
	t.Helper()
	b := new(bus)
	t.Cleanup(func() {
		for _, node := range cluster.Nodes() {
			node.Kill() // which ends the relayed connections
		}
		b.running.Wait()
	})
	ports := map[*localcluster.Node]string{}
	for _, node := range cluster.Nodes() {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		require.NoError(t, err)
		t.Cleanup(func() { _ = listener.Close() })
		target := net.JoinHostPort("127.0.0.1", busPort(node, node))
		b.running.Go(func() {
			for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
				b.running.Go(func() { b.relay(conn, node, target) })
			}
		})
		ports[node] = strconv.Itoa(listener.Addr().(*net.TCPAddr).Port)
		require.NoError(t, node.Client().ConfigSet(t.Context(), "cluster-announce-bus-port", ports[node]).Err())
	}
	for _, witness := range cluster.Nodes() {
		for _, node := range nodesBut(cluster, witness) {
			harness.Eventually(t, "the bus to go through the relays", func() bool { return busPort(witness, node) == ports[node] })
		}
	}
	return b
}

func busPort(witness, node *localcluster.Node) string {
	_, port, _ := strings.Cut(listing(witness, node)[1], "@")
	port, _, _ = strings.Cut(port, ",")
	return port
}

// isolate parts node from all others. Nil heals the partition.
func (b *bus) isolate(node *localcluster.Node) { b.isolated.Store(node) }

func (b *bus) relay(caller net.Conn, callee *localcluster.Node, target string) {
	defer caller.Close()
	header := make([]byte, senderEnd)
	if _, err := io.ReadFull(caller, header); err != nil {
		return
	}
	server, err := net.Dial("tcp", target)
	if err != nil {
		return
	}
	parted := func() bool {
		node := b.isolated.Load()
		return node != nil && (node == callee || node.ID() == string(header[senderStart:]))
	}
	pump := func(to, from net.Conn, data []byte) {
		defer to.Close()
		for buf := make([]byte, 8<<10); !parted(); {
			if _, err := to.Write(data); err != nil {
				return
			}
			n, err := from.Read(buf)
			if err != nil {
				return
			}
			data = buf[:n]
		}
	}
	b.running.Go(func() { pump(server, caller, header) })
	pump(caller, server, nil)
}
