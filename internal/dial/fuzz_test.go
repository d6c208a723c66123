package dial

import (
	"net"
	"testing"

	"github.com/stretchr/testify/require"
)

func FuzzEndpointHasOneSpelling(f *testing.F) {
	for _, text := range []string{"Host:01", "[::ffff:1.2.3.4]", ":1", "[fe80::1%eth0]:2", "a:1=b:2"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if addresses, err := ParseAddressMap([]string{text}); err == nil {
			require.NotEmpty(t, addresses.reachable("a", "1"))
		}
		if endpoint, err := ParseEndpoint(text); err == nil && endpoint.Port != "" {
			again, err := ParseEndpoint(net.JoinHostPort(endpoint.Host, endpoint.Port))
			require.NoError(t, err)
			require.Equal(t, endpoint, again)
		}
	})
}
