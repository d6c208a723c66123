package limits

import (
	"crypto/tls"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/certs/certstest"
	"github.com/slotway/slotway/test/harness"
)

// latecomers is how many handshakes beyond the limit are made at a time.
const latecomers = 8

func oneClient(c *config.Config) { c.Limits.Clients, c.Limits.HandshakeTimeout = 1, time.Hour }

func TestAClientThatOwesItsHeaderCounts(t *testing.T) {
	proxy := harness.Shared(t).Proxy(t, oneClient, func(c *config.Config) { c.ProxyProtocol.Trusted = []string{"127.0.0.1"} })
	silent, late := proxy.Dial(t), proxy.Dial(t)
	late.Send("PING")
	late.ExpectNext(tooManyClients)
	for range latecomers {
		proxy.Dial(t)
	}
	require.Equal(t, tooManyClients, proxy.Dial(t).ReadUntilClosed())

	silent.Expect("PING", pong)
	silent.Close()
	admitted(t, proxy.Addr())
}

func TestAClientInItsTLSHandshakeCounts(t *testing.T) {
	ca := certstest.NewCA(t)
	pair := ca.Issue(t, "127.0.0.1")
	proxy := harness.Shared(t).Proxy(t, oneClient, func(c *config.Config) {
		c.TLS = config.ListenerTLS{CertFile: pair.CertFile, KeyFile: pair.KeyFile}
	})
	dial := func() *harness.Client {
		return harness.NewClient(t, tls.Client(proxy.Dial(t).Conn, &tls.Config{RootCAs: ca.Pool, ServerName: "127.0.0.1"}))
	}
	silent := proxy.Dial(t)
	for range latecomers + 1 {
		dial().ExpectNext(tooManyClients)
	}
	for range latecomers {
		proxy.Dial(t)
	}
	require.Empty(t, proxy.Dial(t).ReadUntilClosed())

	silent.Send("PING") // which fails the handshake
	silent.ReadUntilClosed()
	dial().Expect("PING", pong)
}
