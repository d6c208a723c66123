// Package observe tests what the proxy shows of itself: metrics, probes, the
// topology, the status page and the PROXY commands.
package observe

import (
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

const ok = "+OK\r\n"

func everythingIsSlow(cfg *config.Config) { cfg.Observe.SlowThreshold = 0 }

// series maps `name{labels}`, without the prefix slotway_, to its value.
type series map[string]float64

func scrape(t *testing.T, proxy *harness.Proxy) series {
	t.Helper()
	status, body := proxy.Get(t, "/metrics")
	require.Equal(t, 200, status, body)
	all := series{}
	for line := range strings.SplitSeq(body, "\n") {
		if line, own := strings.CutPrefix(line, "slotway_"); own {
			cut := strings.LastIndexByte(line, ' ')
			value, err := strconv.ParseFloat(line[cut+1:], 64)
			require.NoError(t, err)
			all[line[:cut]] = value
		}
	}
	return all
}

// sum adds the series whose text holds all the parts.
func (s series) sum(parts ...string) (total float64) {
	for name, value := range s {
		matches := true
		for _, part := range parts {
			matches = matches && strings.Contains(name, part)
		}
		if matches {
			total += value
		}
	}
	return total
}

func (s series) expect(t *testing.T, want series) {
	t.Helper()
	got := series{}
	for name := range want {
		if value, found := s[name]; found {
			got[name] = value
		}
	}
	require.Equal(t, want, got)
}
