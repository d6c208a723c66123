package cursor

import (
	"math"
	"strconv"
	"testing"

	"github.com/stretchr/testify/require"
)

func FuzzPackedPositionComesBack(f *testing.F) {
	f.Add(uint8(0), uint16(0), uint16(0), uint64(1), uint64(0))
	f.Add(uint8(3), uint16(2), uint16(2), uint64(1<<44-1), uint64(math.MaxUint64))
	f.Add(uint8(1), uint16(999), uint16(500), uint64(1<<36-1), uint64(12345))
	f.Add(uint8(1), uint16(2), uint16(1), uint64(math.MaxUint64), uint64(1))
	f.Add(uint8(0), uint16(0), uint16(0), uint64(9286422431637966426), uint64(1))
	f.Fuzz(func(t *testing.T, stage uint8, others, node uint16, inner, fingerprint uint64) {
		nodes := int(others)%1024 + 1
		at := Position{Stage: int(stage) % Stages, Node: int(node) % nodes, Inner: inner}
		packed := Pack(at, nodes, fingerprint)
		if inner < 1<<36 {
			require.True(t, packed.high == 0 && packed.low < 1<<53, "%v is too long", packed)
		}
		if packed.bare() {
			require.Equal(t, strconv.FormatUint(inner, 10), packed.String())
			require.Equal(t, Position{Inner: inner}, packed.Position(1))
			require.True(t, packed.Matches(1, fingerprint))
			require.False(t, packed.Matches(2, fingerprint))
			return
		}
		require.True(t, packed != Cursor{} || at == Position{}, "only the start may look like the end")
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
		at := c.Position(int(others) + 1)
		require.True(t, at.Node >= 0 && at.Node <= int(others) && at.Stage < Stages)
	})
}

func TestMemberCursorStartsAgainInAnotherProcess(t *testing.T) {
	sealed := ParseMember(Member(0).Next([]byte("77"), "first"))
	require.Less(t, sealed, Member(1<<53))
	require.Equal(t, "77", string(sealed.Inner()))
	require.Equal(t, "0", string(sealed.Next([]byte("0"), "first")))
	require.Equal(t, "78", string(ParseMember(sealed.Next([]byte("78"), "first")).Inner()))

	for _, answered := range []string{"0", "78"} {
		again := ParseMember(sealed.Next([]byte(answered), "second"))
		require.True(t, again.Sealed(), "the scan must not end")
		require.Equal(t, "0", string(again.Inner()))
		require.Equal(t, "5", string(ParseMember(again.Next([]byte("5"), "third")).Inner()))
	}
	require.Equal(t, "9286422431637966426", string(Member(0).Next([]byte("9286422431637966426"), "first")))
}
