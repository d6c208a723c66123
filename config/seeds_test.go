package config

import "testing"

func seedsFlag(seeds string) map[string]string { return map[string]string{"seeds": seeds} }

func TestSeedForms(t *testing.T) {
	c := mustLoad(t, Sources{Flags: seedsFlag("rediss://app:p%2Cw@a:1, b, [::1]:2, ::1, rediss://c/")})
	equal(t, c.Seeds, []string{"a:1", "b:6379", "[::1]:2", "[::1]:6379", "c:6379"})
	equal(t, []string{c.Backend.Username, c.Backend.Password}, []string{"app", "p,w"})
	equal(t, c.Backend.TLS.Enabled, true)
}

func TestSeedURLsRankWithTheirSource(t *testing.T) {
	file := write(t, "seeds: rediss://app:file@x:1")
	equal(t, mustLoad(t, Sources{File: file, Flags: seedsFlag("a:1")}), seeded())

	env := []string{"SLOTWAY_BACKEND_PASSWORD=variable"}
	equal(t, mustLoad(t, Sources{File: file, Env: env}).Backend.Password, "variable")
	equal(t, mustLoad(t, Sources{Env: env, Flags: seedsFlag("redis://:flag@a")}).Backend.Password, "flag")
	loadFails(t, Sources{Env: append(env, "SLOTWAY_SEEDS=redis://:hunter2@a")}, "backend.password: contradicts the URL")
	loadFails(t, Sources{File: write(t, "seeds: rediss://a\nbackend.tls.enabled: no")}, "backend.tls.enabled: contradicts the URL")
}

func TestFaultySeeds(t *testing.T) {
	for seeds, want := range map[string]string{
		"redis://:hunter2%zz@a":           "percent-encode",
		"redis://:12/hunter2@a":           "percent-encode",
		"redis://:12#hunter2@a":           "percent-encode",
		"redis://:hunter2,x@a":            "percent-encode",
		"redis://u:12,hunter2@a":          "entry 2",
		"redis://hunter2@a":               "ambiguous",
		"app:hunter2@a:1":                 "neither a name nor an IP address",
		"http://:hunter2@a":               "must start with redis://",
		"redis://a?password=hunter2":      "options",
		"redis://:hunter2@a/3":            "database",
		"redis://a,rediss://b":            "mixed",
		"redis://:hunter2@a,redis://:x@b": "credentials differ",
		"a:1 b:2":                         "commas between seeds",
		"a:70000":                         "port",
		"a:7000,7001":                     "entry 2: want a host and a port",
		":7000":                           "want a host and a port",
	} {
		t.Run(want, func(t *testing.T) { loadFails(t, Sources{Flags: seedsFlag(seeds)}, want) })
	}
}
