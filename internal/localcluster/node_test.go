package localcluster

import (
	"net"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/internal/certs/certstest"
)

func TestTLSClusterMovesKeys(t *testing.T) {
	t.Parallel()
	ca := certstest.NewCA(t)
	pair := ca.Issue(t, "nodes.test")
	c := start(t, Options{Shards: 2, Replicas: 1, TLS: &TLSFiles{Cert: pair.CertFile, Key: pair.KeyFile, CA: ca.File}})
	writeKeys(t, c)
	require.NoError(t, c.Reshard(t.Context(), c.Master(0), c.Master(1), 300))
	requireKeys(t, c)
}

func TestRestartOnAnotherAddress(t *testing.T) {
	t.Parallel()
	c := start(t, Options{Replicas: 1})
	n := c.Master(0)
	require.NoError(t, n.RestartOn(t.Context(), "::1"))
	require.NoError(t, c.WaitSettled(t.Context()))
	require.ErrorContains(t, c.Master(1).Client().Get(t.Context(), "{b}").Err(), "MOVED 3300 ::1:")
}

func TestFirstStartMovesOffATakenPort(t *testing.T) {
	t.Parallel()
	s, err := openSite(t.Context(), Options{}, false)
	require.NoError(t, err)
	defer func() { require.NoError(t, s.close()) }()
	n, err := s.newNode("late")
	require.NoError(t, err)
	rival, err := net.Listen("tcp", n.Addr())
	require.NoError(t, err)
	defer rival.Close()

	require.NoError(t, n.start(t.Context()))
	require.NotEqual(t, rival.Addr().String(), n.Addr())
}

func TestVariablePicksTheServer(t *testing.T) {
	t.Setenv("REDIS_SERVER", "no-such-server")
	_, err := StartStandalone(t.Context(), Options{})
	require.ErrorContains(t, err, `REDIS_SERVER: exec: "no-such-server"`)

	t.Setenv("REDIS_SERVER", "")
	t.Setenv("PATH", t.TempDir())
	_, err = StartStandalone(t.Context(), Options{})
	require.ErrorContains(t, err, "install one")
}
