package observe

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/admin"
	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/test/harness"
)

func refreshOften(cfg *config.Config) { cfg.Backend.RefreshInterval = 200 * time.Millisecond }

func topologyOf(t *testing.T, proxy *harness.Proxy) (document admin.Topology) {
	t.Helper()
	status, body := proxy.Get(t, "/topology")
	require.Equal(t, http.StatusOK, status)
	require.NotContains(t, body, "null")
	require.NoError(t, json.Unmarshal([]byte(body), &document))
	return document
}

func isReady(t *testing.T, proxy *harness.Proxy) bool {
	t.Helper()
	status, _ := proxy.Get(t, "/readyz")
	return status == http.StatusOK
}

func TestReadyUntilTheWholeClusterIsLost(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{NodeTimeout: 2 * time.Second})
	proxy := cluster.Proxy(t, refreshOften)
	masters := cluster.Masters()
	lostSlots := float64(len(cluster.Slots(masters[0])))

	masters[0].Kill()
	harness.Eventually(t, "the shard is known to be lost", func() bool {
		require.True(t, isReady(t, proxy))
		return scrape(t, proxy)["topology_unserved_slots"] == lostSlots
	})
	scrape(t, proxy).expect(t, series{`node_up{node="` + masters[0].Addr() + `"}`: 0, "ready": 1})
	assert.Equal(t, admin.Failed, topologyOf(t, proxy).Shards[0].Master.Health)
	assert.Contains(t, proxy.Log(), masters[0].Addr()+" failed")

	masters[1].Kill()
	masters[2].Kill()
	harness.Eventually(t, "the proxy is unready", func() bool { return !isReady(t, proxy) })
	_, why := proxy.Get(t, "/readyz")
	assert.Contains(t, why, "no node has been reached")
	assert.NotEmpty(t, topologyOf(t, proxy).Error)

	require.NoError(t, masters[1].Restart(t.Context()))
	harness.Eventually(t, "the proxy is ready again", func() bool { return isReady(t, proxy) })
}

func TestRoutesAnswerBeforeThereIsAMap(t *testing.T) {
	t.Parallel()
	mute := harness.NewRelay(t, harness.NewOracle(t, localcluster.Options{}).Addr())
	mute.Silence()
	proxy := harness.StartProxy(t, []string{mute.Addr()})
	assert.False(t, isReady(t, proxy))
	assert.Empty(t, topologyOf(t, proxy).Shards)
	scrape(t, proxy).expect(t, series{"ready": 0, "topology_unserved_slots": 16384})
	_, body := proxy.Get(t, "/page/status.json")
	assert.Contains(t, body, "has not been reached")
}

func TestReloadChangesWhatVisitorsGet(t *testing.T) {
	var settings config.Config
	proxy := harness.Shared(t).Proxy(t, func(cfg *config.Config) { settings = *cfg })
	proxy.Dial(t).Expect("SET private 1", ok)
	_, body := proxy.Get(t, "/page/status.json")
	assert.Contains(t, body, "private")

	settings.Observe.Token, settings.Observe.Pprof = "secret", true
	require.NoError(t, proxy.Reload(settings))
	_, body = proxy.Get(t, "/page/status.json")
	assert.NotContains(t, body, "private")
	status, _ := proxy.Get(t, "/debug/pprof/")
	assert.Equal(t, http.StatusOK, status)
}

func TestProfilesAreServedOnlyWhenEnabled(t *testing.T) {
	cluster := harness.Shared(t)
	status, body := cluster.Proxy(t).Get(t, "/debug/pprof/heap")
	assert.Equal(t, http.StatusNotFound, status)
	assert.Contains(t, body, "observe.pprof")

	proxy := cluster.Proxy(t, func(cfg *config.Config) { cfg.Observe.Pprof = true })
	const gzipped = "\x1f\x8b"
	for path, want := range map[string]string{
		"": "profile", "heap": gzipped, "profile?seconds=1": gzipped, "goroutine?debug=1": "goroutine profile",
		"profile?seconds=soon": "seconds must be", "cmdline": "404",
	} {
		_, body := proxy.Get(t, "/debug/pprof/"+path)
		assert.True(t, strings.HasPrefix(body, want), "%s gave %.80q", path, body)
	}
	_, pattern := http.DefaultServeMux.Handler(httptest.NewRequest(http.MethodGet, "/debug/pprof/", nil))
	assert.Empty(t, pattern, "an embedding program's own server must not gain routes")
}
