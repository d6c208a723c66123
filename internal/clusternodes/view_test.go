package clusternodes

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/internal/slotset"
)

const nodes = `b 127.0.0.1:2@12 master - 0 0 2 connected 64-16383
a 127.0.0.1:1@11 myself,master - 0 0 1 connected 0-62 [7->-c] [8->-c] [64-<-b]
c 127.0.0.1:3@13 master - 0 0 3 connected 63
d 127.0.0.1:4@14 slave a 0 0 1 connected
e 127.0.0.1:5@15 master,fail - 0 0 0 disconnected
`

func span(first, last int) *slotset.Set {
	var s slotset.Set
	s.AddRange(first, last)
	return &s
}

func TestParseView(t *testing.T) {
	r, err := ParseView(nodes)
	require.NoError(t, err)
	assert.Equal(t, &View{
		Self: "a", Master: true, Own: *span(0, 62), Assigned: *span(0, 16383), Layout: r.Layout,
		Holders: []string{"b", "a", "c"}, Masters: []string{"b", "a", "c"}, Replicas: []string{"d"},
		Importing: *span(64, 64), Sources: []string{"b"}, Targets: []string{"c"}, TargetOf: map[int]string{7: "c", 8: "c"},
	}, r)
}

func TestLayoutDependsOnOwnershipAlone(t *testing.T) {
	parsed, err := ParseView(nodes)
	require.NoError(t, err)
	var built View
	built.Assign("a", 0, 62)
	built.Assign("c", 63, 63)
	built.Assign("b", 64, 16383)
	assert.Equal(t, parsed.Layout, built.Layout)
	assert.Equal(t, uint64(0x5c5316f36b8b8399), parsed.Layout, "cursors outlive an upgrade")

	moved, err := ParseView(strings.NewReplacer("0-62", "0-61", "connected 63", "connected 62-63").Replace(nodes))
	require.NoError(t, err)
	assert.NotEqual(t, parsed.Layout, moved.Layout)
}

func FuzzParseView(f *testing.F) {
	for _, slots := range []string{"0-62", "16384", "-1", "9-3", "1--2", "[", ""} {
		f.Add(strings.Replace(nodes, "0-62", slots, 1))
	}
	f.Fuzz(func(t *testing.T, text string) {
		if r, err := ParseView(text); err == nil {
			require.NotEmpty(t, r.Self)
			require.True(t, r.Assigned.Contains(&r.Own))
		}
	})
}
