package deploy

import (
	"encoding/json"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.yaml.in/yaml/v3"

	"github.com/slotway/slotway/test/harness"
)

func dashboardQueries(t *testing.T) (queries []string) {
	var dashboard struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	require.NoError(t, json.Unmarshal([]byte(read(t, "monitoring/dashboard.json")), &dashboard))
	for _, panel := range dashboard.Panels {
		for _, target := range panel.Targets {
			queries = append(queries, target.Expr)
		}
	}
	require.NotEmpty(t, queries)
	return queries
}

func alertQueries(t *testing.T) (queries []string) {
	var rules struct {
		Groups []struct{ Rules []struct{ Expr string } }
	}
	require.NoError(t, yaml.Unmarshal([]byte(read(t, "monitoring/alerts.yaml")), &rules))
	for _, group := range rules.Groups {
		for _, rule := range group.Rules {
			queries = append(queries, rule.Expr)
		}
	}
	require.NotEmpty(t, queries)
	return queries
}

// usedProxy has served enough for every family of metrics to have a series.
func usedProxy(t *testing.T) *harness.Proxy {
	proxy := harness.Shared(t).Proxy(t)
	client := proxy.Dial(t)
	for _, line := range []string{"MSET a 1 b 2", "GET a", "LPOP a", "RENAME a b"} {
		client.Do(line)
	}
	return proxy
}

func TestNamedRoutesExist(t *testing.T) {
	proxy := usedProxy(t)
	for _, route := range find(t, "(?:path: |GET |its |`)(/[a-z]+)[\\s,`]", everything(t)) {
		status, _ := proxy.Get(t, route)
		assert.Equal(t, http.StatusOK, status, route)
	}
}

var (
	metricName = regexp.MustCompile(`\b(?:slotway|process|go)_[a-z_]+`)
	grouping   = regexp.MustCompile(`(?:by|on) \((.*?)\)`)
	matcher    = regexp.MustCompile(`(\w+)=~?"(.*?)"`)
)

func TestNamedMetricsAndLabelsExist(t *testing.T) {
	_, scrape := usedProxy(t).Get(t, "/metrics")
	manual := read(t, "../docs/observability.md")
	assert.Subset(t, find(t, `(?m)^(\w+)`, scrape), find(t, `\b(slotway_[a-z][a-z_]+)\b`, everything(t)))

	for _, query := range append(dashboardQueries(t), alertQueries(t)...) {
		labels := []string{"job", "instance"} // Prometheus adds these
		for _, name := range metricName.FindAllString(query, -1) {
			series := find(t, `(?m)^(`+name+`\b.*)`, scrape)[0]
			for _, label := range matcher.FindAllStringSubmatch(series, -1) {
				labels = append(labels, label[1])
			}
		}
		for _, group := range grouping.FindAllStringSubmatch(query, -1) {
			assert.Subset(t, labels, strings.Split(group[1], ", "), query)
		}
		for _, match := range matcher.FindAllStringSubmatch(query, -1) {
			assert.Contains(t, labels, match[1], query)
			if match[1] != "job" && match[1] != "instance" {
				for value := range strings.SplitSeq(match[2], "|") {
					assert.Contains(t, manual, "`"+value+"`", "a label's value in %s", query)
				}
			}
		}
	}
}
