package topology

import (
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/internal/localcluster"
)

func TestSlotAgreesWithTheServer(t *testing.T) {
	t.Parallel()
	cluster := startCluster(t, localcluster.Options{Shards: 1})
	keys := []string{"", "123456789", "{}x}", "{{x}}", "x{", "}{x}", "{a}{b}", "a{}{b}", "\x00\xff{\r\n}"}
	random := rand.New(rand.NewPCG(1, 2))
	for i := range 1000 {
		key := make([]byte, i%70)
		for j := range key {
			if key[j] = byte(random.Uint32()); random.IntN(30) == 0 {
				key[j] = "{}"[random.IntN(2)]
			}
		}
		keys = append(keys, string(key))
	}
	for _, key := range keys {
		want, err := cluster.KeySlot(t.Context(), key)
		require.NoError(t, err)
		if got := Slot([]byte(key)); got != want {
			t.Errorf("Slot(%q) = %d, want %d", key, got, want)
		}
	}
}

func BenchmarkSlot(b *testing.B) {
	for _, size := range []int{7, 16, 64} {
		key := []byte(strings.Repeat("k", size))
		b.Run(strconv.Itoa(size), func(b *testing.B) {
			for b.Loop() {
				Slot(key)
			}
		})
	}
}
