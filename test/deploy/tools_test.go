//go:build realtools

package deploy

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/test/harness"
)

// tool runs a program that must succeed, and returns its output.
func tool(t *testing.T, name string, args ...string) string {
	t.Helper()
	output, err := exec.Command(name, args...).CombinedOutput()
	require.NoError(t, err, "%s", output)
	return string(output)
}

func temporary(t *testing.T, name, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	require.NoError(t, os.WriteFile(path, []byte(content), 0o644))
	return path
}

func TestHAProxyAcceptsItsFileWithoutWarnings(t *testing.T) {
	tool(t, "haproxy", "-c", "-dW", "-f", deployDir+"haproxy.cfg")
}

func TestComposeAcceptsItsFile(t *testing.T) {
	assert.Contains(t, tool(t, "docker-compose", "-f", deployDir+"compose.yaml", "config"), "SLOTWAY_SEEDS")
}

func TestSystemdAcceptsTheUnitAsHardened(t *testing.T) {
	// verify wants the program to exist.
	text := strings.Replace(read(t, "systemd/slotway.service"), "/usr/bin/slotway", harness.Command(t).Path, 1)
	unit := temporary(t, "slotway.service", text)
	assert.Empty(t, tool(t, "systemd-analyze", "verify", unit))
	report := tool(t, "systemd-analyze", "security", "--offline=true", "--threshold=15", unit)
	t.Log(find(t, `(Overall exposure.*)`, report)[0])
}

func TestAlertsFireWhenTheyShould(t *testing.T) {
	tool(t, "promtool", "check", "rules", "--lint-fatal", deployDir+"monitoring/alerts.yaml")
	tool(t, "promtool", "test", "rules", "testdata/alerts_test.yaml")
	assert.Equal(t, find(t, `alert: (\w+)`, read(t, "monitoring/alerts.yaml")),
		find(t, `alertname: (\w+)`, read(t, "../test/deploy/testdata/alerts_test.yaml")), "every alert needs a test")
}

func TestDashboardQueriesFindData(t *testing.T) {
	proxy := usedProxy(t)
	settings := temporary(t, "prometheus.yaml", fmt.Sprintf(
		"scrape_configs: [{job_name: slotway, scrape_interval: 1s, static_configs: [{targets: ['%s']}]}]", proxy.AdminAddr()))
	prometheus := harness.Start(t, exec.Command("prometheus", "--config.file", settings,
		"--storage.tsdb.path", t.TempDir(), "--web.listen-address", "127.0.0.1:0"))
	address := prometheus.Await(t, `Listening on" address=(\S+)\s`)[1]
	prometheus.Await(t, "ready to receive web requests")

	variables := strings.NewReplacer("$job", "slotway", "$instance", ".*", "$__rate_interval", "1m")
	for _, query := range dashboardQueries(t) {
		harness.Eventually(t, "data for "+query, func() bool {
			status, body := harness.Get(t, "http://"+address+"/api/v1/query?query="+url.QueryEscape(variables.Replace(query)))
			require.Equal(t, http.StatusOK, status, "%s: %s", query, body)
			var answer struct {
				Data struct{ Result []json.RawMessage }
			}
			require.NoError(t, json.Unmarshal([]byte(body), &answer))
			return len(answer.Data.Result) > 0
		})
	}
}
