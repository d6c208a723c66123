package routing

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/slotway/slotway/test/harness"
)

// Deep pipelines over a few slots make commands meet on a slot in every
// combination of read, write, split and error, and outgrow a client's convoys.
func TestCommandsThatMeetOnASlotKeepTheirOrder(t *testing.T) {
	random := rand.New(rand.NewPCG(7, 7))
	var lines []string
	for i := range 1500 {
		slots := 1 << (i / 150)
		key := func() string { return fmt.Sprintf("{%d}%d", random.IntN(slots), random.IntN(2)) }
		wide := "MGET"
		for range 30 {
			wide += " " + key()
		}
		lines = append(lines, [...]string{
			"GET " + key(), "GET " + key(), "INCR " + key(), "LLEN " + key() + "list", "DEL " + key() + " " + key(),
			fmt.Sprintf("MSET %s %d %s text", key(), i, key()), wide,
		}[random.IntN(7)])
	}
	harness.SameAsOneRedis(t, lines...)
}
