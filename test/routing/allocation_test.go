package routing

import (
	"bytes"
	"io"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/test/harness"
)

var forwarded = map[string]struct{ request, reply string }{
	"GET":  {harness.Encode("GET key"), harness.Bulk("value")},
	"SET":  {harness.Encode("SET key value"), ok},
	"MGET": {harness.Encode("MGET key other"), "*2\r\n" + harness.Bulk("value") + "$-1\r\n"},
}

// roundTrip returns a function that exchanges one request, allocating nothing
// itself. The proxy is in this process, so its allocations are counted.
func roundTrip(tb testing.TB, name string) func() {
	client := harness.Shared(tb).Proxy(tb).Dial(tb)
	client.Expect("SET key value", ok)
	request, want := []byte(forwarded[name].request), []byte(forwarded[name].reply)
	got := make([]byte, len(want))
	return func() {
		_, err := client.Conn.Write(request)
		if err == nil {
			_, err = io.ReadFull(client.Conn, got)
		}
		if err != nil || !bytes.Equal(got, want) {
			tb.Fatalf("got %q, %v", got, err)
		}
	}
}

func TestForwardingAllocatesNothing(t *testing.T) {
	for name := range forwarded {
		t.Run(name, func(t *testing.T) {
			require.Zero(t, testing.AllocsPerRun(3000, roundTrip(t, name)))
		})
	}
}

func BenchmarkForward(b *testing.B) {
	for _, name := range []string{"GET", "SET", "MGET"} {
		b.Run(name, func(b *testing.B) {
			exchange := roundTrip(b, name)
			b.ReportAllocs()
			for b.Loop() {
				exchange()
			}
		})
	}
}
