package clusternodes

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestParseLine(t *testing.T) {
	line, err := ParseLine("r fd00::2:7@17,host,tls-port=0 slave,fail?,noaddr m 0 0 9 disconnected\n")
	require.NoError(t, err)
	assert.Equal(t, Line{
		ID: "r", Addr: "fd00::2:7", Hostname: "host", MasterID: "m", Epoch: 9, Suspected: true, NoAddr: true, slots: []string{},
	}, line)

	for _, bad := range []string{"", "vars currentEpoch 1 lastVoteEpoch 0", "a :1@2 master - 0 0 x connected"} {
		_, err := ParseLine(bad)
		assert.Error(t, err, bad)
	}
}

func TestOwnSlots(t *testing.T) {
	slots, err := Myself("vars currentEpoch 1\n" + nodes).Slots()
	require.NoError(t, err)
	assert.Equal(t, Slots{Owned: []Range{{0, 62}}, Migrating: []OpenSlot{{7, "c"}, {8, "c"}}, Importing: []OpenSlot{{64, "b"}}}, slots)
	assert.Zero(t, Myself("b :2@12 master - 0 0 2 connected"))
}

func TestBadSlotsLeaveTheLineReadable(t *testing.T) {
	for _, slots := range []string{"16384", "-1", "9-3", "1--2", "[", "[16384->-b]", "[x-<-b]"} {
		line, err := ParseLine("a :1@2 master - 0 0 1 connected " + slots)
		require.NoError(t, err)
		_, err = line.Slots()
		assert.Error(t, err, slots)
	}
}
