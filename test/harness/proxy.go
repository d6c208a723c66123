package harness

import (
	"context"
	"io"
	"net/http"
	"testing"

	"github.com/hashicorp/go-hclog"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/proxy"
)

// Tweak changes a proxy's settings before it starts.
type Tweak = func(*config.Config)

// EachTransport runs test as a subtest for each transport. Pass transport on
// as one of the proxy's tweaks.
func EachTransport(t *testing.T, test func(t *testing.T, transport Tweak)) {
	t.Helper()
	for _, transport := range []config.Transport{config.TransportAuto, config.TransportGoroutines} {
		t.Run(string(transport), func(t *testing.T) {
			test(t, func(cfg *config.Config) { cfg.Transport = transport })
		})
	}
}

// Proxy is a proxy running in the test's process.
type Proxy struct {
	*proxy.Server
	log *transcript
}

// Proxy starts a proxy before the cluster, knowing its password and authority,
// and waits until it is ready.
func (c *Cluster) Proxy(t testing.TB, tweaks ...Tweak) *Proxy {
	t.Helper()
	reach := func(cfg *config.Config) {
		cfg.Backend.Password = c.opts.Password
		if files := c.opts.TLS; files != nil {
			cfg.Backend.TLS = config.BackendTLS{Enabled: true, CAFile: files.CA, CertFile: files.Cert, KeyFile: files.Key}
		}
	}
	p := StartProxy(t, c.Seeds(), append([]Tweak{reach}, tweaks...)...)
	p.AwaitReady(t)
	return p
}

// StartProxy starts a proxy and does not wait for it to find a cluster. It has
// the default settings but for free ports, two workers, and a time-out that a
// busy machine does not trip.
func StartProxy(t testing.TB, seeds []string, tweaks ...Tweak) *Proxy {
	t.Helper()
	cfg := config.Default()
	cfg.Seeds, cfg.Listen, cfg.Admin = seeds, []string{"127.0.0.1:0"}, "127.0.0.1:0"
	cfg.Workers, cfg.Timeout = 2, Patience/2
	for _, tweak := range tweaks {
		tweak(&cfg)
	}
	log := newTranscript(t, "proxy log")
	server, err := proxy.New(cfg, hclog.New(&hclog.LoggerOptions{Output: log, Level: hclog.LevelFromString(cfg.Log.Level)}))
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, server.Close()) })
	return &Proxy{Server: server, log: log}
}

// AwaitReady waits until the proxy has a slot map.
func (p *Proxy) AwaitReady(t testing.TB) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), Patience)
	defer cancel()
	require.NoError(t, p.WaitReady(ctx))
}

// Addr is the proxy's first listening address.
func (p *Proxy) Addr() string { return p.Addrs()[0].String() }

// Dial connects a client to Addr.
func (p *Proxy) Dial(t testing.TB) *Client {
	t.Helper()
	return Dial(t, p.Addr())
}

// Log is what the proxy has logged so far. A failed test shows it.
func (p *Proxy) Log() string { return p.log.String() }

// Get fetches a path, such as "/metrics", from the admin address.
func (p *Proxy) Get(t testing.TB, path string) (status int, body string) {
	t.Helper()
	return Get(t, "http://"+p.AdminAddr().String()+path)
}

// Get fetches a URL.
func Get(t testing.TB, url string) (status int, body string) {
	t.Helper()
	client := http.Client{Timeout: Patience, Transport: &http.Transport{DisableKeepAlives: true}}
	response, err := client.Get(url)
	require.NoError(t, err)
	defer response.Body.Close()
	content, err := io.ReadAll(response.Body)
	require.NoError(t, err)
	return response.StatusCode, string(content)
}
