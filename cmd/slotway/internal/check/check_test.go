package check

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/certs/certstest"
	"github.com/slotway/slotway/internal/localcluster"
)

const password = "hunter2"

func start(t *testing.T, opts localcluster.Options) (*localcluster.Cluster, config.Config) {
	t.Helper()
	cluster, err := localcluster.Start(t.Context(), opts)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, cluster.Close()) })
	settings := config.Default()
	settings.Seeds, settings.Backend.Password = cluster.Addrs()[:1], opts.Password
	return cluster, settings
}

// wantReport runs the check, and wants that many problems and those phrases.
func wantReport(t *testing.T, settings config.Config, problems int, phrases ...string) {
	t.Helper()
	var out strings.Builder
	err := Run(t.Context(), settings, &out)
	if problems == 0 {
		require.NoError(t, err, out.String())
	} else {
		require.EqualError(t, err, "found "+count(problems, "problem"), out.String())
	}
	for _, phrase := range phrases {
		require.Contains(t, out.String(), phrase)
	}
	require.NotContains(t, out.String(), password)
}

func TestCredentialsAndRights(t *testing.T) {
	t.Parallel()
	cluster, settings := start(t, localcluster.Options{Replicas: 1, Password: password})
	wantReport(t, settings, 0, append(cluster.Addrs(), "3 shards and 6 nodes", "-16383", "replica", "No problems")...)

	settings.Backend.Password = ""
	wantReport(t, settings, 1, "requires a password", "backend.password")
	settings.Backend.Password = password + "x"
	wantReport(t, settings, 1, "refused the credentials", "backend.password")

	grant := func(rules ...string) {
		require.NoError(t, cluster.DoAll(t.Context(), append([]string{"acl", "setuser", "proxy"}, rules...)...))
	}
	settings.Backend.Username, settings.Backend.Password = "proxy", password
	grant("on", ">"+password)
	for i, right := range rights {
		wantReport(t, settings, len(rights)-i, "may not run "+right.command, "ACL SETUSER proxy "+right.rule)
		grant(right.rule)
	}
	wantReport(t, settings, 0)

	odd := cluster.Replicas(2)[0]
	require.NoError(t, odd.Client().Do(t.Context(), "acl", "deluser", "proxy").Err())
	wantReport(t, settings, 1, "refused the credentials.\n  At:    "+odd.Addr()+"\n")
}

func TestSeedThatIsNoClusterNode(t *testing.T) {
	t.Parallel()
	server, err := localcluster.StartStandalone(t.Context(), localcluster.Options{})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, server.Close()) })
	settings := config.Default()
	settings.Seeds = []string{server.Addr()}
	wantReport(t, settings, 1, "not a cluster node", "cluster-enabled yes")

	settings.Backend.TLS.Enabled = true
	wantReport(t, settings, 1, "does not speak TLS", "backend.tls.enabled")

	settings.Backend.TLS.Enabled, settings.Timeout = false, 2*time.Second
	require.NoError(t, server.Freeze())
	wantReport(t, settings, 1, "gives no Redis reply: timed out")
	server.Kill()
	wantReport(t, settings, 1, "seed is unreachable: connection refused")
}

func TestSeedsOfTwoClusters(t *testing.T) {
	t.Parallel()
	_, settings := start(t, localcluster.Options{Shards: 1})
	other, _ := start(t, localcluster.Options{Shards: 1})
	settings.Seeds = append(settings.Seeds, other.Addrs()...)
	wantReport(t, settings, 1, "leads to another cluster")
}

func TestUnreachableAnnouncedAddress(t *testing.T) {
	t.Parallel()
	cluster, settings := start(t, localcluster.Options{Shards: 2})
	// The servers listen on 127.0.0.1 alone.
	require.NoError(t, cluster.Master(0).Client().ConfigSet(t.Context(), "cluster-announce-ip", "127.0.0.12").Err())
	// Valkey 8.0 keeps its reply to CLUSTER SLOTS until a slot is touched.
	require.NoError(t, cluster.Master(0).Client().Do(t.Context(), "cluster", "setslot", 0, "stable").Err())
	announced := strings.Replace(cluster.Master(0).Addr(), "127.0.0.1", "127.0.0.12", 1)
	wantReport(t, settings, 1, "announced address is unreachable", announced, "backend.address_map")

	settings.Backend.AddressMap = []string{announced + "=" + cluster.Master(1).Addr()}
	wantReport(t, settings, 1, "Another node answers")
	settings.Backend.AddressMap = []string{"127.0.0.12=127.0.0.1"}
	wantReport(t, settings, 0)
}

func TestTLS(t *testing.T) {
	t.Parallel()
	ca := certstest.NewCA(t)
	pair := ca.Issue(t)
	_, settings := start(t, localcluster.Options{Shards: 1, TLS: &localcluster.TLSFiles{Cert: pair.CertFile, Key: pair.KeyFile, CA: ca.File}})
	secure := &settings.Backend.TLS
	wantReport(t, settings, 1, "node speaks TLS", "backend.tls.enabled")
	secure.Enabled = true
	wantReport(t, settings, 1, "unknown authority", "backend.tls.ca_file")
	secure.CAFile = ca.File
	wantReport(t, settings, 1, "client certificate", "backend.tls.cert_file")
	secure.CertFile, secure.KeyFile = pair.CertFile, pair.KeyFile
	wantReport(t, settings, 0)
	secure.ServerName = "other.invalid"
	wantReport(t, settings, 1, "for other names", "127.0.0.1", "backend.tls.server_name")
}

func TestLayout(t *testing.T) {
	t.Parallel()
	cluster, settings := start(t, localcluster.Options{Shards: 1})
	ctx, master := t.Context(), cluster.Master(0).Client()
	settings.ReadFrom = config.ReadReplica
	wantReport(t, settings, 1, "has no replica", "prefer-replica")

	settings.ReadFrom = config.ReadMaster
	require.NoError(t, master.ClusterDelSlots(ctx, 5, 6, 7, 16383).Err())
	wantReport(t, settings, 2, "No master serves slots 5-7, 16383.", "cluster is down", "0-4,8-16382")
	require.NoError(t, master.ClusterResetHard(ctx).Err())
	wantReport(t, settings, 1, "no assigned slot", "--cluster create")
}
