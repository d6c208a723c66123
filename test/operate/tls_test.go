package operate

import (
	"crypto/tls"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/certs/certstest"
	"github.com/slotway/slotway/test/harness"
)

func TestATLSClientBehindABalancerIsDrainedCleanly(t *testing.T) {
	ca := certstest.NewCA(t)
	pair := ca.Issue(t, "127.0.0.1")
	p := harness.Shared(t).Proxy(t, trusting("127.0.0.1"), func(cfg *config.Config) {
		cfg.TLS = config.ListenerTLS{CertFile: pair.CertFile, KeyFile: pair.KeyFile}
	})
	plain := p.Dial(t)
	plain.SendRaw(v2)
	c := harness.NewClient(t, tls.Client(plain.Conn, &tls.Config{RootCAs: ca.Pool, ServerName: "127.0.0.1"}))
	require.Contains(t, c.Do("CLIENT INFO").Text, passedOn)
	c.Expect("MULTI", ok)
	wait := shutDown(t, p)
	c.Send("INCR a", "EXEC")
	c.ExpectNext("+QUEUED\r\n", "*1\r\n:1\r\n")
	requireCleanEnd(t, c)
	require.NoError(t, wait())
}
