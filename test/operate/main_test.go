// Package operate tests running the proxy: listeners, balancers, drain and reload.
package operate

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/test/harness"
)

const (
	ok   = "+OK\r\n"
	pong = "+PONG\r\n"
)

func TestMain(m *testing.M) { harness.Main(m) }

// served is a running slotway serve.
type served struct {
	*harness.Process
	addr, admin string
}

// serve starts the real binary, by default on free ports, and waits until it listens.
func serve(t *testing.T, args ...string) served {
	t.Helper()
	cmd := harness.Command(t, append([]string{"serve"}, args...)...)
	cmd.Env = append(cmd.Env, "SLOTWAY_LISTEN=127.0.0.1:0", "SLOTWAY_ADMIN=127.0.0.1:0", "SLOTWAY_TIMEOUT=15s")
	p := harness.Start(t, cmd)
	match := p.Await(t, `serving:.* listen=\W*([\d.:]+).* admin=(\S+)`)
	return served{Process: p, addr: match[1], admin: match[2]}
}

func seedsOf(cluster *harness.Cluster) string { return strings.Join(cluster.Seeds(), ",") }

func write(t *testing.T, path, content string) string {
	t.Helper()
	require.NoError(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

// socketPath is short enough for a socket, which t.TempDir need not be.
func socketPath(t *testing.T) string {
	t.Helper()
	dir, err := os.MkdirTemp("", "slotway-")
	require.NoError(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return filepath.Join(dir, "redis.sock")
}

// inParallel runs tests that share the package's cluster, each with keys of its own.
func inParallel(t *testing.T, tests map[string]func(*testing.T, *harness.Cluster, harness.Tweak)) {
	t.Helper()
	cluster := harness.Shared(t)
	for name, test := range tests {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			harness.EachTransport(t, func(t *testing.T, transport harness.Tweak) {
				t.Parallel()
				test(t, cluster, transport)
			})
		})
	}
}
