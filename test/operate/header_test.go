package operate

import (
	"runtime"
	"runtime/pprof"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/test/harness"
)

// The headers are spelt out, so that the library does not check itself.
const (
	v1          = "PROXY TCP4 192.0.2.7 192.0.2.1 40000 6379\r\n"
	v2Signature = "\r\n\r\n\x00\r\nQUIT\n"
	v2Addresses = "\xc0\x00\x02\x07\xc0\x00\x02\x01\x9c\x40\x18\xeb"
	v2          = v2Signature + "\x21\x11\x00\x0c" + v2Addresses
	v2Local     = v2Signature + "\x20\x00\x00\x00"
	passedOn    = " addr=192.0.2.7:40000 laddr=192.0.2.1:6379 "
)

func trusting(networks ...string) harness.Tweak {
	return func(cfg *config.Config) { cfg.ProxyProtocol.Trusted = networks }
}

func ownAddress(c *harness.Client) string { return " addr=" + c.Conn.LocalAddr().String() + " " }

func TestAHeaderGivesTheClientsAddress(t *testing.T) {
	padded := v2Signature + "\x21\x11\x01\x0f" + v2Addresses + "\x04\x01\x00" + strings.Repeat("\x00", 256)
	harness.EachTransport(t, func(t *testing.T, transport harness.Tweak) {
		p := harness.Shared(t).Proxy(t, transport, trusting("192.0.2.1", "127.0.0.0/8"))
		for header, want := range map[string]string{
			v1: passedOn, v2: passedOn, padded: passedOn,
			"PROXY TCP6 2001:db8::7 2001:db8::1 40000 6379\r\n": " addr=[2001:db8::7]:40000 laddr=[2001:db8::1]:6379 ",
			"PROXY UNKNOWN\r\n": "", v2Local: "", "": "",
		} {
			whole, piecemeal := p.Dial(t), p.Dial(t)
			whole.SendRaw(header + "CLIENT INFO\r\n")
			for _, b := range []byte(header + "CLIENT INFO\r\n") {
				piecemeal.SendRaw(string([]byte{b}))
			}
			for _, c := range []*harness.Client{whole, piecemeal} {
				want := want
				if want == "" {
					want = ownAddress(c)
				}
				require.Contains(t, c.Read().Text, want, "%q", header)
				require.Contains(t, p.Dial(t).Do("CLIENT LIST").Text, want)
			}
		}
		p.Dial(t).Expect("CLIENT KILL ADDR 192.0.2.7:40000", ":6\r\n")
	})
}

func TestAClientWithAHeaderCostsNoGoroutines(t *testing.T) {
	c := harness.Shared(t).Proxy(t, trusting("127.0.0.1")).Dial(t)
	c.SendRaw(v2)
	c.Expect("SET a 1", ok)
	harness.Eventually(t, "the loops to serve every socket, where there is epoll", func() bool {
		var stacks strings.Builder
		require.NoError(t, pprof.Lookup("goroutine").WriteTo(&stacks, 1))
		return strings.Contains(stacks.String(), "reactor.(*stream).readLoop") == (runtime.GOOS != "linux")
	})
}

func TestAnUntrustedHeaderIsRefused(t *testing.T) {
	for _, networks := range [][]string{nil, {"192.0.2.0/24", "::1"}} {
		p := harness.Shared(t).Proxy(t, trusting(networks...))
		for _, header := range []string{v1, v2} {
			c := p.Dial(t)
			c.SendRaw(header + harness.Encode("SET a 1"))
			require.Regexp(t, `^-ERR [^\n]*proxy_protocol.trusted[^\n]*\n$`, c.ReadUntilClosed())
		}
		require.Contains(t, p.Log(), "proxy_protocol.trusted")
		p.Dial(t).Expect("EXISTS a", ":0\r\n")
	}
}

func TestABadHeaderEndsOnlyItsConnection(t *testing.T) {
	p := harness.Shared(t).Proxy(t, trusting("127.0.0.1"))
	for _, header := range []string{
		"PROXY TCP4 nowhere 192.0.2.1 40000 6379\r\n",
		"PROXY TCP4 192.0.2.7 192.0.2.1 70000 6379\r\n",
		"PROXY TCP4 " + strings.Repeat("1", 200) + "\r\n",
		v2Signature + "\x31\x11\x00\x0c" + v2Addresses,
		v2Signature + "\x21\x11\x00\x02..",
	} {
		c := p.Dial(t)
		c.SendRaw(header + harness.Encode("SET a 1"))
		require.Empty(t, c.ReadUntilClosed(), "%q", header)
	}
	require.Contains(t, p.Log(), "bad PROXY header")
	p.Dial(t).Expect("EXISTS a", ":0\r\n")
}

func TestHalfAHeaderRunsOutOfTime(t *testing.T) {
	p := harness.Shared(t).Proxy(t, trusting("127.0.0.1"), func(cfg *config.Config) { cfg.Limits.HandshakeTimeout = 200 * time.Millisecond })
	for _, start := range []string{v1[:20], v2[:20]} {
		c := p.Dial(t)
		c.SendRaw(start)
		require.Empty(t, c.ReadUntilClosed())
	}
}

func TestHealthChecksAndCommandsAreNotTakenForBadHeaders(t *testing.T) {
	p := harness.Shared(t).Proxy(t, trusting("127.0.0.1"))
	silent := p.Dial(t) // holds up nobody
	for _, check := range []string{"", v1, v2Local} {
		c := p.Dial(t)
		c.SendRaw(check)
		c.CloseWrite()
		require.Empty(t, c.ReadUntilClosed())
	}
	c := p.Dial(t)
	c.SendRaw("PROXY HELP\r\nPING\r\n")
	require.Equal(t, pong, c.ReadN(2)[1].Raw)
	silent.SendRaw("PING\r\n")
	silent.ExpectNext(pong)
	require.NotContains(t, p.Log(), "PROXY header")
}
