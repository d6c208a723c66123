package limits

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/test/harness"
)

func TestReloadedLimitsReachConnectedClients(t *testing.T) {
	var settings config.Config
	proxy := harness.Shared(t).Proxy(t, func(c *config.Config) { c.Limits.Clients = 3; settings = *c })
	wordy, hoarding, idle := admitted(t, proxy.Addr()), admitted(t, proxy.Addr()), admitted(t, proxy.Addr())
	hoarding.SendRaw(unfinished(2 * mb))

	settings.Limits.Clients, settings.Limits.Arguments, settings.Limits.ClientBuffer = 4, 3, mb
	require.NoError(t, proxy.Reload(settings))
	admitted(t, proxy.Addr())
	wordy.ExpectError("MGET a b c", "ERR Protocol error: invalid multibulk length")
	require.Contains(t, hoarding.ReadUntilClosed(), "limits.client_buffer")

	settings.Limits.IdleTimeout = time.Millisecond
	require.NoError(t, proxy.Reload(settings))
	require.Empty(t, idle.ReadUntilClosed())
}
