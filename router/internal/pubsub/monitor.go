package pubsub

import (
	"bytes"
	"strings"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/resp"
)

// monitorLine returns a MONITOR line as clients may see it, or nil for the
// proxy's own handshakes and heartbeats. Not every server hides AUTH's arguments.
func monitorLine(line resp.Reply) resp.Reply {
	text := line.Text()
	origin, words, _ := bytes.Cut(text, []byte(`] "`))
	name, arguments, _ := bytes.Cut(words, []byte(`"`))
	switch {
	case len(words) == 0 || resp.Is(name, "HELLO") || resp.Is(name, "CLUSTER") || string(name) == backend.ProbeInfo:
		return nil
	case resp.Is(name, "AUTH"):
		hidden := strings.Repeat(` "(redacted)"`, min(bytes.Count(arguments, []byte(` "`)), 2))
		return resp.Status(string(origin) + `] "` + string(name) + `"` + hidden)
	}
	return line
}
