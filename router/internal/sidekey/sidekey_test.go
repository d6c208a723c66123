package sidekey

import (
	"bytes"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/topology"
)

func TestNamesExtendTheirKeyAndShareItsSlot(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 20000 {
		key := make([]byte, random.IntN(8))
		for i := range key {
			key[i] = "{}{}ab\x00\xff"[random.IntN(8)]
		}
		for _, name := range [][]byte{Scratch(key), Held(key, "left")} {
			require.True(t, bytes.HasPrefix(name, key), "%q", name)
			require.Equal(t, topology.Slot(key), topology.Slot(name), "%q", name)
		}
	}
}

func TestElsewhereDropsTheHashTag(t *testing.T) {
	require.Regexp(t, `^app::\w+$`, string(Elsewhere([]byte("app:{user}:x"))))
}
