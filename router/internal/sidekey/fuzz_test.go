package sidekey

import (
	"bytes"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/topology"
)

func FuzzSideKeysExtendTheKeyWithinItsSlot(f *testing.F) {
	for _, key := range []string{"", "plain", "{tag}", "{}", "open{", "}{", "{}{tag}", "\x00{\xff}"} {
		f.Add([]byte(key))
	}
	f.Fuzz(func(t *testing.T, key []byte) {
		held := Held(key, "move")
		require.True(t, MentionsHeld(held))
		for _, name := range [][]byte{held, Scratch(key)} {
			require.True(t, bytes.HasPrefix(name, key))
			require.Equal(t, topology.Slot(key), topology.Slot(name))
		}
		require.NotContains(t, string(Elsewhere(key)), "{")
	})
}
