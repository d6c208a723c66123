package cursor

import (
	"math"
	"testing"

	"github.com/stretchr/testify/require"
)

func FuzzPackedPositionComesBack(f *testing.F) {
	f.Add(uint8(0), uint16(0), uint16(0), uint64(1), uint64(0))
	f.Add(uint8(3), uint16(2), uint16(2), uint64(1<<44-1), uint64(math.MaxUint64))
	f.Add(uint8(1), uint16(999), uint16(500), uint64(1<<36-1), uint64(12345))
	f.Add(uint8(1), uint16(2), uint16(1), uint64(math.MaxUint64), uint64(1))
	f.Fuzz(func(t *testing.T, stage uint8, others, node uint16, inner, fingerprint uint64) {
		nodes := int(others)%1024 + 1
		at := Position{Stage: int(stage) % Stages, Node: int(node) % nodes, Inner: inner}
		packed, err := Pack(at, nodes, fingerprint)
		if err != nil {
			require.GreaterOrEqual(t, inner, uint64(1<<36))
			return
		}
		require.Less(t, packed, Cursor(1<<53))
		require.True(t, packed != 0 || at == Position{}, "only the start may look like the end")
		parsed, ok := Parse([]byte(packed.String()))
		require.True(t, ok)
		require.Equal(t, at, parsed.Position(nodes))
		require.True(t, parsed.Matches(nodes, fingerprint))
		require.False(t, parsed.Matches(nodes, fingerprint^1))
	})
}

func FuzzAnyTextIsRefusedOrAValidPosition(f *testing.F) {
	for _, text := range []string{"0", "", "-1", "+1", "1e3", "9007199254740991", "9007199254740992", "18446744073709551616"} {
		f.Add(text, uint16(2))
	}
	f.Fuzz(func(t *testing.T, text string, others uint16) {
		c, ok := Parse([]byte(text))
		if !ok {
			return
		}
		require.Less(t, c, Cursor(1<<53))
		at := c.Position(int(others) + 1)
		require.True(t, at.Node >= 0 && at.Node <= int(others) && at.Stage < Stages)
	})
}
