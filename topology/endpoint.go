package topology

import (
	"bytes"
	"math"
	"net"
	"strconv"
	"strings"
)

// unknownHost is announced by a node that prefers hostnames and has none.
const unknownHost = "?"

// Redirect is a MOVED or ASK reply.
type Redirect struct {
	Ask  bool
	Slot int
	// Addr has the form of Node.Addr, and is empty when the reply names no
	// usable endpoint.
	Addr string
}

// ParseRedirect parses a whole error line, such as "-MOVED 1 host:6379\r\n",
// that the node at the address from sent. It reports false for any other reply.
func ParseRedirect(reply []byte, from string) (Redirect, bool) {
	rest, ask := bytes.CutPrefix(reply, []byte("-ASK "))
	if !ask {
		var moved bool
		if rest, moved = bytes.CutPrefix(reply, []byte("-MOVED ")); !moved {
			return Redirect{}, false
		}
	}
	slotText, target, _ := strings.Cut(strings.TrimSuffix(string(rest), "\r\n"), " ")
	slot, err := strconv.ParseUint(slotText, 10, 16)
	host, port, ok := splitEndpoint(target)
	if err != nil || slot >= Slots || !ok {
		return Redirect{}, false
	}
	return Redirect{Ask: ask, Slot: int(slot), Addr: dialable(host, port, from)}, true
}

// splitEndpoint splits at the last colon, since servers do not bracket IPv6.
func splitEndpoint(endpoint string) (host string, port int64, ok bool) {
	colon := strings.LastIndexByte(endpoint, ':')
	if colon < 0 {
		return "", 0, false
	}
	port, err := strconv.ParseInt(endpoint[colon+1:], 10, 64)
	return endpoint[:colon], port, err == nil
}

// dialable turns an endpoint announced by the node at from into an address,
// or "". An empty host stands for that node's own.
func dialable(host string, port int64, from string) string {
	if host == "" {
		host, _, _ = net.SplitHostPort(from)
	}
	host = strings.TrimSuffix(strings.TrimPrefix(host, "["), "]")
	if host == "" || port <= 0 || port > math.MaxUint16 || strings.ContainsFunc(host, outsideHostnames) {
		return ""
	}
	return net.JoinHostPort(host, strconv.FormatInt(port, 10))
}

func outsideHostnames(r rune) bool {
	return r <= ' ' || r > '~' || strings.ContainsRune(unknownHost+"[]/", r)
}
