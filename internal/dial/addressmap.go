package dial

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
)

// Endpoint is a host and a port, either of which may be empty. Equal addresses
// give equal Endpoints, however they were spelled.
type Endpoint struct{ Host, Port string }

var hostName = regexp.MustCompile(`^[A-Za-z0-9_.-]*$`)

// ParseEndpoint reads "host", "host:port" or ":port". Its errors never quote
// the text, which may be a mistyped URL with a password in it.
func ParseEndpoint(text string) (Endpoint, error) {
	host, port, err := net.SplitHostPort(text)
	if err != nil {
		host = text
		if strings.HasPrefix(text, "[") && strings.HasSuffix(text, "]") {
			host = text[1 : len(text)-1]
		}
	} else {
		number, err := strconv.ParseUint(port, 10, 16)
		if err != nil {
			return Endpoint{}, errors.New("the port is not a number from 0 to 65535")
		}
		port = strconv.FormatUint(number, 10)
	}
	if _, err := netip.ParseAddr(host); err != nil && !hostName.MatchString(host) {
		return Endpoint{}, errors.New("the host is neither a name nor an IP address")
	}
	return Endpoint{canonicalHost(host), port}, nil
}

func canonicalHost(host string) string {
	if ip, err := netip.ParseAddr(host); err == nil {
		return ip.Unmap().String()
	}
	return strings.ToLower(host)
}

// AddressMap maps the addresses that nodes announce to reachable ones.
type AddressMap map[Endpoint]Endpoint

// ParseAddressMap reads "announced=reachable" entries, each side a host or a
// host:port. An entry for host:port wins over one for the host alone, and a
// reachable side without a port keeps the announced port.
func ParseAddressMap(entries []string) (AddressMap, error) {
	addresses := make(AddressMap, len(entries))
	for i, entry := range entries {
		if err := addresses.add(entry); err != nil {
			return nil, fmt.Errorf("entry %d: %w", i+1, err)
		}
	}
	return addresses, nil
}

func (m AddressMap) add(entry string) error {
	left, right, _ := strings.Cut(entry, "=")
	announced, leftErr := ParseEndpoint(strings.TrimSpace(left))
	reachable, rightErr := ParseEndpoint(strings.TrimSpace(right))
	if err := cmp.Or(leftErr, rightErr); err != nil {
		return err
	}
	if announced.Host == "" || reachable.Host == "" {
		return errors.New("want announced=reachable, each side a host or host:port")
	}
	if earlier, ok := m[announced]; ok && earlier != reachable {
		return fmt.Errorf("%s is already mapped elsewhere", strings.TrimSpace(left))
	}
	m[announced] = reachable
	return nil
}

func (m AddressMap) reachable(host, port string) string {
	name := canonicalHost(host)
	to := cmp.Or(m[Endpoint{name, port}], m[Endpoint{Host: name}])
	return net.JoinHostPort(cmp.Or(to.Host, host), cmp.Or(to.Port, port))
}
