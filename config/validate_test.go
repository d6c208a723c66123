package config

import "testing"

func TestValidateNamesTheSetting(t *testing.T) {
	for want, change := range map[string]func(*Config){
		"seeds: entry 1":                       func(c *Config) { c.Seeds = []string{"redis://:hunter2@a:1"} },
		"listen: entry 2":                      func(c *Config) { c.Listen = []string{"unix:/a", "6379"} },
		"want a path":                          func(c *Config) { c.Listen = []string{"unix:"} },
		"admin:":                               func(c *Config) { c.Admin = "" },
		"cross_slot: want one of":              func(c *Config) { c.CrossSlot = "" },
		"timeout: must be more than 0":         func(c *Config) { c.Timeout = 0 },
		"workers: must not be negative":        func(c *Config) { c.Workers = -1 },
		"workers: must be at most":             func(c *Config) { c.Workers = 20000 },
		"backend.address_map: entry 1":         func(c *Config) { c.Backend.AddressMap = []string{"a"} },
		"backend.tls.ca_file: needs":           func(c *Config) { c.Backend.TLS.CAFile = "ca.pem" },
		"tls.cert_file: needs tls.key_file":    func(c *Config) { c.TLS.CertFile = "a.pem" },
		"tls.client_ca_file: needs":            func(c *Config) { c.TLS.ClientCAFile = "ca.pem" },
		"auth.password: needs auth.mode":       func(c *Config) { c.Auth.Password = secret },
		"auth.password: empty although":        func(c *Config) { c.Auth = Auth{Mode: AuthProxy, PasswordFile: "a"} },
		"commands.deny: entry 2":               func(c *Config) { c.Commands.Deny = []string{"config|set", "keys flushall"} },
		"proxy_protocol.trusted: entry 3":      func(c *Config) { c.ProxyProtocol.Trusted = []string{"::1", "10.0.0.0/8", "lb"} },
		"limits.argument_size: must be more t": func(c *Config) { c.Limits.ArgumentSize = 0 },
	} {
		c := seeded()
		change(&c)
		failsWith(t, c.Validate(), want)
	}
}

func TestOpenProxyNeedsConsent(t *testing.T) {
	c := seeded()
	c.Auth.Mode = AuthProxy
	c.Listen = []string{"127.0.0.1:0", "[::1]:1", "LocalHost:1", "unix:/a"}
	equal(t, c.Validate(), nil)
	for _, address := range []string{":1", "0.0.0.0:1", "[::]:1", "192.0.2.1:1", "proxy.example:1"} {
		c.Listen[1] = address
		c.Auth = Auth{Mode: AuthProxy}
		failsWith(t, c.Validate(), "auth.allow_open")
		for _, c.Auth = range []Auth{{Mode: AuthProxy, AllowOpen: true}, {Mode: AuthProxy, Password: secret}, {Mode: AuthPassthrough}} {
			equal(t, c.Validate(), nil)
		}
	}
}
