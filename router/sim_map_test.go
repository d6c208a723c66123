package router_test

import (
	"context"
	"fmt"
	"maps"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/topology"
)

// layout says who serves which slots.
type layout struct {
	// from gives the owner of each slot up to the next one listed. An empty name is nobody.
	from   map[int]nodeName
	failed nodeName
}

// firstLayout has {b} on M1, {c} on M2 and {a} on M3. M4 has no slots.
func firstLayout() layout {
	return layout{from: map[int]nodeName{0: "M1", 5461: "M2", 10923: "M3"}}
}

func slotOf(key string) int { return topology.Slot([]byte(key)) }

func (l layout) owner(slot int) nodeName {
	start := 0
	for first := range l.from {
		if first <= slot {
			start = max(start, first)
		}
	}
	return l.from[start]
}

func (l layout) withOwner(slot int, owner nodeName) layout {
	from := maps.Clone(l.from)
	from[slot], from[slot+1] = owner, l.owner(slot+1)
	return layout{from, l.failed}
}

func (l layout) withSuccessor(former, successor nodeName) layout {
	from := maps.Clone(l.from)
	for first, owner := range from {
		if owner == former {
			from[first] = successor
		}
	}
	return layout{from, l.failed}
}

func (l layout) slotsReply() resp.Reply {
	var ranges []resp.Reply
	starts := append(slices.Sorted(maps.Keys(l.from)), topology.Slots)
	for i, first := range starts[:len(starts)-1] {
		if owner := string(l.from[first]); owner != "" {
			master := resp.Array(resp.Bulk(owner), resp.Int(nodePort), resp.Bulk(owner))
			ranges = append(ranges, resp.Array(resp.Int(int64(first)), resp.Int(int64(starts[i+1]-1)), master))
		}
	}
	return resp.Array(ranges...)
}

func (l layout) nodesReply(self nodeName) resp.Reply {
	var text strings.Builder
	for i, name := range nodeNames {
		flags := "master"
		switch name {
		case self:
			flags = "myself,master"
		case l.failed:
			flags = "master,fail"
		}
		fmt.Fprintf(&text, "%s %s:%d@16379 %s - 0 0 %d connected\n", name, name, nodePort, flags, i+1)
	}
	return resp.Bulk(text.String())
}

// discovered keeps each layout's map, which is immutable and slow to come by.
var discovered sync.Map

// discover has a Watcher make the layout's map, which nothing else can.
func (l layout) discover(t *testing.T) *topology.Map {
	key := fmt.Sprint(l)
	if cluster, ok := discovered.Load(key); ok {
		return cluster.(*topology.Map)
	}
	began := time.Now()
	ctx, cancel := context.WithTimeout(t.Context(), time.Second)
	defer cancel()
	watcher := topology.NewWatcher(topology.Options{
		Seeds:    []string{fmt.Sprintf("%s:%d", l.owner(0), nodePort)},
		Dial:     l.dialControl,
		Log:      hclog.NewNullLogger(),
		OnChange: func(*topology.Map) { cancel() },
	})
	watcher.Run(ctx)
	status := watcher.Status()
	require.NotNil(t, status.Map, "no map: %v", status.LastError)
	require.Zero(t, time.Since(began), "discovery moved the clock")
	discovered.Store(key, status.Map)
	return status.Map
}

// dialControl connects a Watcher to a node that describes the layout.
func (l layout) dialControl(_ context.Context, addr string) (net.Conn, error) {
	host, _, _ := net.SplitHostPort(addr)
	near, far := net.Pipe()
	answer := func(command words) { _, _ = far.Write(l.controlReply(nodeName(host), command)) }
	go func() { _ = readCommands(far, answer, func() bool { return false }) }()
	return near, nil
}

func (l layout) controlReply(self nodeName, command words) resp.Reply {
	switch strings.ToUpper(command.String()) {
	case "CLUSTER NODES":
		return l.nodesReply(self)
	case "CLUSTER INFO":
		return resp.Bulk("cluster_state:ok\r\n")
	}
	if reply := handshakeReply(self, l, command); reply != nil {
		return reply
	}
	return resp.Error("NOPERM this user has no permissions to run the command")
}
