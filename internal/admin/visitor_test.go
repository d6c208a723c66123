package admin

import (
	"context"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/slotway/slotway/internal/meter"
)

// oneHotKey is a proxy whose only traffic is for the key "private".
type oneHotKey struct{ token string }

func (oneHotKey) Ready() error        { return nil }
func (oneHotKey) Counters() *Counters { return &Counters{} }
func (oneHotKey) Topology() Topology  { return Topology{} }
func (s oneHotKey) Access() Access    { return Access{Token: s.token} }

func (oneHotKey) Heat() *meter.Heat {
	sampler, heat := new(meter.Sampler), new(meter.Heat)
	sampler.Sample([][]byte{[]byte("private")}, []int{0}, func([]byte) int { return 7 })
	sampler.AddTo(heat, 0)
	return heat
}

func TestWhoSeesKeyNames(t *testing.T) {
	const here, there = "127.0.0.1:9379", "192.0.2.1:9379"
	for name, visit := range map[string]struct {
		from, to, host, header, token string
		sees                          bool
	}{
		"local":                   {here, here, here, "", "", true},
		"local by name":           {here, here, "LOCALHOST:8080", "", "", true},
		"local over IPv6":         {"[::1]:5", "[::1]:80", "[::1]", "", "", true},
		"remote":                  {there, there, there, "", "", false},
		"remote with a false tag": {there, here, "localhost", "", "", false},
		"remote, empty token":     {there, there, there, "Authorization: Bearer ", "", false},
		"rebound name":            {here, here, "localhost.example:9379", "", "", false},
		"service mesh":            {"127.0.0.6:5", there, "localhost", "", "", false},
		"reverse proxy":           {here, here, here, "X-Forwarded-For: 127.0.0.1", "", false},
		"standard reverse proxy":  {here, here, here, "Forwarded: for=192.0.2.1", "", false},
		"nginx":                   {here, here, here, "X-Real-IP: 192.0.2.1", "", false},
		"token":                   {there, there, there, "Authorization: Bearer secret", "secret", true},
		"wrong token":             {there, there, there, "Authorization: Bearer secre", "secret", false},
		"local without the token": {here, here, here, "", "secret", false},
	} {
		ctx := context.WithValue(t.Context(), http.LocalAddrContextKey, net.TCPAddrFromAddrPort(netip.MustParseAddrPort(visit.to)))
		request, response := httptest.NewRequestWithContext(ctx, http.MethodGet, "/page/status.json", nil), httptest.NewRecorder()
		request.RemoteAddr, request.Host = visit.from, visit.host
		if header, value, found := strings.Cut(visit.header, ": "); found {
			request.Header.Set(header, value)
		}
		Handler(oneHotKey{visit.token}).ServeHTTP(response, request)
		assert.Contains(t, response.Body.String(), `"hotSlots":[7]`, name)
		assert.Equal(t, visit.sees, strings.Contains(response.Body.String(), "private"), name)
		assert.Contains(t, response.Header().Get("Content-Security-Policy"), "default-src 'none'")
	}
}

func TestKeyNamesAreLegible(t *testing.T) {
	assert.Equal(t, `é"\\"\n\xff\u202e`, legible("é\"\\\"\n\xff\u202e"))
}
