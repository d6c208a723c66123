package router

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/internal/resp"
)

func FuzzTimeoutIsRefusedOrNotNegative(f *testing.F) {
	for _, text := range []string{"0", "0.001", "-0", "0x10", "1e400", "nan", "9223372036854775807"} {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		for _, unit := range []time.Duration{time.Millisecond, time.Second} {
			milliseconds, ok := parseTimeout(text, unit)
			require.True(t, !ok || milliseconds >= 0 && time.Now().UnixMilli()+milliseconds/2 > 0)
		}
	})
}

func FuzzPushIsTakenApartWithinItsFrame(f *testing.F) {
	f.Add([]byte(">4\r\n$8\r\npmessage\r\n$1\r\n*\r\n$1\r\nc\r\n$0\r\n\r\n"))
	f.Add([]byte(">1\r\n|0\r\n_\r\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		frame, _ := resp.Cut(data)
		m := parseMessage(frame)
		for _, part := range [][]byte{m.verb, m.name, m.channel, m.payload} {
			require.Contains(t, string(frame), string(part))
		}
	})
}
