package config

import "testing"

func TestDiff(t *testing.T) {
	a, b := seeded(), seeded()
	b.Commands.Deny = []string{}
	equal(t, a.Diff(b), nil)
	b.Seeds[0], b.Backend.Password, b.Backend.TLS.CAFile, b.Limits.GatherSize = "b:1", secret, "ca.pem", 1
	equal(t, a.Diff(b), []string{"seeds", "backend.password", "backend.tls.ca_file", "limits.gather_size"})
}
