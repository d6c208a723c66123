package access

import (
	"crypto/tls"
	"net"
	"net/http"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/certs/certstest"
	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/test/harness"
)

func serving(pair certstest.Pair, clientCAFile string) harness.Tweak {
	return func(cfg *config.Config) {
		cfg.TLS = config.ListenerTLS{CertFile: pair.CertFile, KeyFile: pair.KeyFile, ClientCAFile: clientCAFile}
	}
}

// dialTLS returns a client that has had an answer. Under TLS 1.3 a refused
// client certificate shows only then.
func dialTLS(t *testing.T, addr string, trusted *certstest.CA, identity ...certstest.Pair) (*harness.Client, error) {
	t.Helper()
	settings := &tls.Config{RootCAs: trusted.Pool}
	for _, pair := range identity {
		settings.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &pair.Certificate, nil }
	}
	conn, err := tls.DialWithDialer(&net.Dialer{Timeout: harness.Patience}, "tcp", addr, settings)
	if err != nil {
		return nil, err
	}
	client := harness.NewClient(t, conn)
	if err = client.TrySendRaw(harness.Encode("PING")); err == nil {
		_, err = client.TryRead(harness.Patience)
	}
	return client, err
}

func mustDialTLS(t *testing.T, addr string, trusted *certstest.CA, identity ...certstest.Pair) *harness.Client {
	t.Helper()
	client, err := dialTLS(t, addr, trusted, identity...)
	require.NoError(t, err)
	return client
}

func replace(t *testing.T, old, renewed certstest.Pair) {
	certstest.Overwrite(t, old.CertFile, renewed.CertFile)
	certstest.Overwrite(t, old.KeyFile, renewed.KeyFile)
}

func TestTLSToClients(t *testing.T) {
	ca := certstest.NewCA(t)
	w := newWorld(t, serving(ca.Issue(t), ""))
	client := mustDialTLS(t, w.proxy.Addr(), ca)
	harness.Compare(t, client, harness.Dial(t, w.oracle.Addr()),
		"MSET a 1 b 2", "SET big "+strings.Repeat("x", 3<<20), "GET big", "MGET a b", "BLPOP q 0.01", "MULTI", "INCR a", "EXEC")
	require.Contains(t, client.Do("CLIENT INFO").Text, "addr="+client.Conn.LocalAddr().String())

	plain := w.proxy.Dial(t)
	plain.Send("SET plain 1")
	require.NotContains(t, plain.ReadUntilClosed(), "OK")
	client.Expect("EXISTS plain", ":0\r\n")
	harness.Eventually(t, "the failure to be logged", func() bool { return strings.Contains(w.proxy.Log(), "TLS handshake") })
}

func TestSilentHandshakesHoldNobodyUpAndAreClosed(t *testing.T) {
	ca, cluster := certstest.NewCA(t), harness.Shared(t)
	within := func(limit time.Duration) *harness.Proxy {
		return cluster.Proxy(t, oneWorker, serving(ca.Issue(t), ""), func(cfg *config.Config) { cfg.Limits.HandshakeTimeout = limit })
	}
	patient := within(time.Hour)
	for range 20 {
		patient.Dial(t).SendRaw("\x16\x03\x01")
	}
	mustDialTLS(t, patient.Addr(), ca).Expect("SET k v", ok)
	require.NoError(t, patient.Close())

	require.Empty(t, within(50*time.Millisecond).Dial(t).ReadUntilClosed())
}

func TestMutualTLSAndReloadForClients(t *testing.T) {
	ca, clientCA, nextCA := certstest.NewCA(t), certstest.NewCA(t), certstest.NewCA(t)
	own, member, newcomer := ca.Issue(t), clientCA.Issue(t), nextCA.Issue(t)
	proxy := harness.Shared(t).Proxy(t, serving(own, clientCA.File))
	refused := func(trusted *certstest.CA, identity ...certstest.Pair) {
		t.Helper()
		_, err := dialTLS(t, proxy.Addr(), trusted, identity...)
		require.Error(t, err)
	}
	first := mustDialTLS(t, proxy.Addr(), ca, member)
	refused(ca)
	refused(ca, newcomer)

	// Half a renewal leaves the old certificate in use.
	renewed := nextCA.Issue(t)
	certstest.Overwrite(t, own.CertFile, renewed.CertFile)
	mustDialTLS(t, proxy.Addr(), ca, member)
	require.Contains(t, proxy.Log(), "keeping the old")

	replace(t, own, renewed)
	certstest.Overwrite(t, clientCA.File, nextCA.File)
	mustDialTLS(t, proxy.Addr(), nextCA, newcomer).Expect("SET k v", ok)
	refused(ca, newcomer)
	refused(nextCA, member)
	first.Expect("GET k", harness.Bulk("v"))
}

func TestTLSNodesThatAnnounceAddressesAndHaveOnlyAName(t *testing.T) {
	t.Parallel()
	const name = "cluster.test"
	ca := certstest.NewCA(t)
	nodes := ca.Issue(t, name)
	cluster := harness.NewCluster(t, localcluster.Options{
		Replicas: 1, TLS: &localcluster.TLSFiles{Cert: nodes.CertFile, Key: nodes.KeyFile, CA: ca.File},
	})
	verifying := func(serverName, caFile string, own certstest.Pair) harness.Tweak {
		return func(cfg *config.Config) {
			cfg.Backend.ConnectTimeout = harness.Patience
			cfg.Backend.TLS = config.BackendTLS{Enabled: true, ServerName: serverName, CAFile: caFile, CertFile: own.CertFile, KeyFile: own.KeyFile}
		}
	}
	// failing starts a proxy that must not get through, and waits for it to say why.
	failing := func(t *testing.T, reason string, tweak harness.Tweak) *harness.Proxy {
		t.Helper()
		proxy := harness.StartProxy(t, cluster.Seeds()[:1], tweak)
		harness.Eventually(t, "a log of "+reason, func() bool { return regexp.MustCompile(reason).MatchString(proxy.Log()) })
		status, _ := proxy.Get(t, "/readyz")
		require.Equal(t, http.StatusServiceUnavailable, status)
		return proxy
	}
	touchAllShards := func(client *harness.Client, value string) {
		client.Expect("MSET {a}k "+value+" {b}k "+value+" {c}k "+value, ok)
		client.Expect("MGET {a}k {b}k {c}k", harness.Array(value, value, value))
	}

	t.Run("every shard is reached, also after a failover", func(t *testing.T) {
		proxy := cluster.Proxy(t, verifying(name, ca.File, ca.Issue(t)), serving(ca.Issue(t), ca.File))
		client, subscriber := mustDialTLS(t, proxy.Addr(), ca, nodes), mustDialTLS(t, proxy.Addr(), ca, nodes)
		touchAllShards(client, "1")
		require.NoError(t, cluster.Failover(t.Context(), 0))
		touchAllShards(client, "2")
		client.Expect("DBSIZE", ":3\r\n")
		subscriber.Do("SUBSCRIBE news")
		client.Expect("PUBLISH news x", ":1\r\n")
		subscriber.ExpectNext(harness.Array("message", "news", "x"))
	})
	t.Run("a wrong name, or none, fails", func(t *testing.T) {
		failing(t, "not other.test", verifying("other.test", ca.File, nodes))
		failing(t, "IP SANs", verifying("", ca.File, nodes))
	})
	t.Run("renewed files are taken up", func(t *testing.T) {
		stranger := certstest.NewCA(t)
		own := stranger.Issue(t)
		proxy := failing(t, "unknown authority", verifying(name, stranger.File, own))
		certstest.Overwrite(t, stranger.File, ca.File)
		replace(t, own, ca.Issue(t))
		proxy.AwaitReady(t)
		touchAllShards(proxy.Dial(t), "3")
	})
	t.Run("nodes that want a certificate refuse a proxy without", func(t *testing.T) {
		failing(t, "certificate required|connection reset|broken pipe", verifying(name, ca.File, certstest.Pair{}))
	})
}
