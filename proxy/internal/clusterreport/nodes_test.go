package clusterreport

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/slotway/slotway/internal/admin"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/topology"
)

func TestAnAddressCountsForTheNodeThatHasItNow(t *testing.T) {
	nodes, _ := NodeCounters(&topology.Map{
		Shards: []topology.Shard{{
			Master:   topology.Node{ID: "m", Addr: "a:1"},
			Replicas: []topology.Node{{ID: "old", Addr: "a:1", Failed: true}, {ID: "r", Addr: "b:1", Failed: true}, {ID: "lost"}},
		}},
		Spare: []topology.Node{{ID: "s", Addr: "c:1"}},
	})
	assert.Equal(t, map[string]*admin.NodeCounters{
		"a:1": {ID: "m", Role: "master"}, "b:1": {ID: "r", Role: "replica", Troubled: true}, "c:1": {ID: "s", Role: "master"},
	}, nodes)
}

func TestWithoutAMapNoSlotIsServed(t *testing.T) {
	nodes, unserved := NodeCounters(nil)
	assert.Empty(t, nodes)
	assert.Equal(t, topology.Slots, unserved)
}

func TestNodeLines(t *testing.T) {
	assert.Equal(t, resp.Array(
		resp.Bulk("addr=a:1 role=master slots=0-5,7 health=ok latency_us=250 id=m zone=z"),
		resp.Bulk("addr=b:1 role=replica master=a:1 health=failed latency_us=0 id=r"),
		resp.Bulk("addr=c:1 role=master slots= health=unknown latency_us=0 id=s"),
	), NodeLines(admin.Topology{
		Shards: []admin.Shard{{
			Slots:    [][2]int{{0, 5}, {7, 7}},
			Master:   admin.Node{ID: "m", Address: "a:1", Zone: "z", Health: admin.Fit, LatencySeconds: 250e-6},
			Replicas: []admin.Node{{ID: "r", Address: "b:1", Health: admin.Failed}},
		}},
		Spare: []admin.Node{{ID: "s", Address: "c:1", Health: admin.Unknown}},
	}))
}
