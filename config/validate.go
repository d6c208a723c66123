package config

import (
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"github.com/slotway/slotway/internal/dial"
	"github.com/slotway/slotway/internal/unixsocket"
)

const (
	unixPrefix = "unix:"
	// maxWorkers catches a slip before it opens that many links to every node.
	maxWorkers = 1024
)

// zeroAllowed names the numbers, sizes and durations that may be 0.
var zeroAllowed = []string{"workers", "limits.idle_timeout", "drain.delay", "drain.timeout", "observe.slow_threshold"}

// Validate reports every invalid setting, one per line, by name. It reads no
// files, and wants values in the plain form that Load gives them.
func (c Config) Validate() error {
	var faults []error
	for _, p := range c.problems() {
		faults = append(faults, p)
	}
	return errors.Join(faults...)
}

// problem is what is wrong with one setting.
type problem struct {
	name  string
	cause error
}

func (p problem) Error() string { return p.name + ": " + p.cause.Error() }
func (p problem) Unwrap() error { return p.cause }

type problems []problem

func (p *problems) add(name string, cause error) {
	if cause != nil {
		*p = append(*p, problem{name, cause})
	}
}

func (p *problems) when(faulty bool, name, cause string) {
	if faulty {
		p.add(name, errors.New(cause))
	}
}

func (p *problems) each(name string, entries []string, check func(string) error) {
	for i, entry := range entries {
		if err := check(entry); err != nil {
			p.add(name, fmt.Errorf("entry %d: %w", i+1, err))
		}
	}
}

func (c Config) problems() problems {
	var p problems
	for _, s := range schema {
		p.add(s.name, s.check(&c))
	}
	p.when(c.Workers > maxWorkers, "workers", fmt.Sprintf("must be at most %d", maxWorkers))
	p.each("commands.deny", c.Commands.Deny, checkCommand)
	c.checkAddresses(&p)
	c.checkTLS(&p)
	c.checkAuth(&p)
	return p
}

// check applies the rules that follow from a setting's kind.
func (s setting) check(c *Config) error {
	value := s.in(c)
	switch allowed := choices[s.name]; {
	case allowed != nil && !slices.Contains(allowed, value.String()):
		return fmt.Errorf("want one of %s%s", strings.Join(allowed, ", "), suggest(value.String(), allowed))
	case value.CanInt() && value.Int() <= 0 && !slices.Contains(zeroAllowed, s.name):
		return errors.New("must be more than 0")
	case value.CanInt() && value.Int() < 0:
		return errors.New("must not be negative")
	case s.isSecret() && value.IsZero():
		if file, _ := spelling(setting.key).find(s.name + fileSuffix); !file.in(c).IsZero() {
			return fmt.Errorf("empty although %s is set: only Load reads that file", file.name)
		}
	}
	return nil
}

func (c Config) checkAddresses(p *problems) {
	p.when(len(c.Seeds) == 0, "seeds", "none given; name a cluster node with --seeds host:port, SLOTWAY_SEEDS or the settings file")
	p.each("seeds", c.Seeds, checkSeed)
	p.when(len(c.Listen) == 0, "listen", "want at least one address")
	p.each("listen", c.Listen, checkListener)
	if c.SocketMode != "" {
		_, err := unixsocket.ParseMode(c.SocketMode)
		p.add("socket_mode", err)
	}
	if c.Admin != off {
		_, err := parseHostPort(c.Admin, "host:port or off")
		p.add("admin", err)
	}
	_, err := dial.ParseAddressMap(c.Backend.AddressMap)
	p.add("backend.address_map", err)
	p.each("proxy_protocol.trusted", c.ProxyProtocol.Trusted, checkNetwork)
}

func (c Config) checkTLS(p *problems) {
	checkPair := func(section, cert, key string) {
		p.when(cert != "" && key == "", section+".cert_file", "needs "+section+".key_file")
		p.when(cert == "" && key != "", section+".key_file", "needs "+section+".cert_file")
	}
	checkPair("tls", c.TLS.CertFile, c.TLS.KeyFile)
	checkPair("backend.tls", c.Backend.TLS.CertFile, c.Backend.TLS.KeyFile)
	p.when(c.TLS.ClientCAFile != "" && c.TLS.CertFile == "", "tls.client_ca_file", "needs tls.cert_file and tls.key_file")
	for _, s := range schema {
		// Ignoring these would send in the clear what was meant to be encrypted.
		ignored := strings.HasPrefix(s.name, "backend.tls.") && !c.Backend.TLS.Enabled && !s.in(&c).IsZero()
		p.when(ignored, s.name, "needs backend.tls.enabled: true, or rediss:// seeds")
	}
}

func (c Config) checkAuth(p *problems) {
	p.when(c.Auth.Mode == AuthPassthrough && c.Auth.Password != "", "auth.password",
		"needs auth.mode: proxy; in passthrough mode clients log in as the cluster's users")
	open := c.Auth.Mode == AuthProxy && c.Auth.Password == "" && !c.Auth.AllowOpen
	p.when(open && slices.ContainsFunc(c.Listen, reachableFromNetwork), "auth.mode",
		"proxy with no password on a non-loopback address lets anyone act as the backend user; "+
			"set auth.password, listen on loopback, or set auth.allow_open: true")
}

func reachableFromNetwork(listener string) bool {
	if strings.HasPrefix(listener, unixPrefix) {
		return false
	}
	endpoint, _ := dial.ParseEndpoint(listener)
	ip, _ := netip.ParseAddr(endpoint.Host)
	return endpoint.Host != "localhost" && !ip.IsLoopback()
}

func parseHostPort(address, want string) (dial.Endpoint, error) {
	endpoint, err := dial.ParseEndpoint(address)
	if err == nil && endpoint.Port == "" {
		err = errors.New("the host:port form needs a colon and a port")
	}
	if err != nil {
		return endpoint, fmt.Errorf("%w; want %s", err, want)
	}
	return endpoint, nil
}

func checkSeed(seed string) error {
	endpoint, err := parseHostPort(seed, "host:port")
	// A host of digits alone is a port on its own, as in "10.0.0.1:7000,7001".
	if err == nil && (strings.Trim(endpoint.Host, "0123456789") == "" || endpoint.Port == "0") {
		return errors.New("want a host and a port other than 0, as in 127.0.0.1:7000")
	}
	return err
}

func checkListener(address string) error {
	if address == unixPrefix {
		return errors.New("want a path, as in unix:/run/slotway.sock")
	}
	if strings.HasPrefix(address, unixPrefix) {
		return nil
	}
	_, err := parseHostPort(address, "host:port or unix:/path")
	return err
}

func checkNetwork(network string) error {
	_, addrErr := netip.ParseAddr(network)
	if _, err := netip.ParsePrefix(network); err != nil && addrErr != nil {
		return errors.New("want an IP address or a CIDR range, such as 10.0.0.0/8")
	}
	return nil
}

var commandName = regexp.MustCompile(`^[\w.:-]+(\|[\w.:-]+)?$`)

func checkCommand(name string) error {
	if !commandName.MatchString(name) {
		return errors.New("want a command such as keys, or a subcommand such as config|set, with commas between entries")
	}
	return nil
}
