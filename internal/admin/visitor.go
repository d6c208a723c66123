package admin

import (
	"crypto/sha256"
	"crypto/subtle"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
)

// maySeeKeys reports whether a visitor gets key names. Once there is a token,
// everyone needs it: a reverse proxy on this host may leave no trace of itself.
func maySeeKeys(r *http.Request, token string) bool {
	if token == "" {
		return isLocal(r)
	}
	given, _ := strings.CutPrefix(r.Header.Get("Authorization"), "Bearer ")
	givenSum, wantSum := sha256.Sum256([]byte(given)), sha256.Sum256([]byte(token))
	return subtle.ConstantTimeCompare(givenSum[:], wantSum[:]) == 1
}

// isLocal reports a request made on this host, for this host, by its own user.
func isLocal(r *http.Request) bool {
	for name := range r.Header {
		if name == "Forwarded" || name == "Via" || name == "X-Real-Ip" || strings.HasPrefix(name, "X-Forwarded-") {
			return false
		}
	}
	// A service mesh relays from a loopback address, but to the pod's own.
	local, _ := r.Context().Value(http.LocalAddrContextKey).(net.Addr)
	// Under DNS rebinding, a foreign page's requests carry its own name as the host.
	return local != nil && isLoopback(local.String()) && isLoopback(r.RemoteAddr) && isLoopback(r.Host)
}

func isLoopback(hostPort string) bool {
	host := (&url.URL{Host: hostPort}).Hostname()
	ip, err := netip.ParseAddr(host)
	return err == nil && ip.IsLoopback() || strings.EqualFold(host, "localhost")
}
