package config

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/slotway/slotway/internal/certs/certstest"
)

const (
	seedLine = "seeds: a:1\n"
	seedVar  = "SLOTWAY_SEEDS=a:1"
	secret   = "hunter2"
)

func write(t *testing.T, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "slotway.yaml")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func mustLoad(t *testing.T, sources Sources) Config {
	t.Helper()
	c, err := Load(sources)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func equal[T any](t *testing.T, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

// failsWith also checks that the error does not show the secret.
func failsWith(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), secret) {
		t.Errorf("got error %v, want one with %q and no secret", err, want)
	}
}

func loadFails(t *testing.T, sources Sources, want string) {
	t.Helper()
	_, err := Load(sources)
	failsWith(t, err, want)
}

func seeded() Config {
	c := Default()
	c.Seeds = []string{"a:1"}
	return c
}

func TestLaterSourcesWin(t *testing.T) {
	got := mustLoad(t, Sources{
		File:  write(t, "seeds: [x:1, y:2]\nzone: file\ntimeout: 1s\nworkers: 1\nobserve: {hot_keys: no}"),
		Env:   []string{seedVar, "SLOTWAY_TIMEOUT=2s", "SLOTWAY_WORKERS=2", "SLOTWAY_ZONE=", "HOME=/"},
		Flags: map[string]string{"workers": "3", "read-from": "any"},
	})
	want := seeded()
	want.Zone, want.Timeout, want.Workers, want.ReadFrom, want.Observe.HotKeys = "file", 2*time.Second, 3, ReadAny, false
	equal(t, got, want)
}

func TestFileNamedByVariable(t *testing.T) {
	env := []string{"SLOTWAY_CONFIG=" + write(t, seedLine+"zone: variable")}
	equal(t, mustLoad(t, Sources{Env: env}).Zone, "variable")
	equal(t, mustLoad(t, Sources{Env: env, File: write(t, seedLine)}).Zone, "")
}

func TestEverySettingHasItsOwnVariable(t *testing.T) {
	for _, s := range schema {
		found, _ := spelling(setting.variable).find(s.variable())
		equal(t, found.name, s.name)
		equal(t, len(ownVariables([]string{s.variable() + "=1"})), 1)
	}
}

func TestKubernetesVariablesAreIgnored(t *testing.T) {
	env := []string{seedVar}
	for _, service := range []string{"SLOTWAY", "SLOTWAY_ADMIN", "SLOTWAY_BACKEND", "SLOTWAY_EU_1"} {
		for _, rest := range []string{
			"SERVICE_HOST=10.0.0.1", "SERVICE_PORT=6379", "SERVICE_PORT_REDIS_TLS=6380", "PORT=tcp://10.0.0.1:6379",
			"PORT_6379_TCP=tcp://10.0.0.1:6379", "PORT_6379_TCP_PROTO=tcp", "PORT_6379_TCP_PORT=6379", "PORT_53_UDP_ADDR=10.0.0.1",
		} {
			env = append(env, service+"_"+rest)
		}
	}
	equal(t, mustLoad(t, Sources{Env: env}), seeded())
}

func TestErrorsNameSettingAndSource(t *testing.T) {
	for variable, want := range map[string]string{
		"SLOTWAY_BACKEND_PASWORD=" + secret: "did you mean SLOTWAY_BACKEND_PASSWORD?",
		"SLOTWAY_PASSWORD=" + secret:        "did you mean SLOTWAY_BACKEND_PASSWORD or SLOTWAY_AUTH_PASSWORD?",
		"SLOTWAY_PORT=6380":                 "unknown setting SLOTWAY_PORT",
		"SLOTWAY_TIMEOUT=5":                 "variable SLOTWAY_TIMEOUT: timeout: want a duration with its unit",
		"SLOTWAY_LIMITS_CLIENTS=0":          "variable SLOTWAY_LIMITS_CLIENTS: limits.clients: must be more than 0",
		"SLOTWAY_LISTEN=,":                  "listen: want at least one address",
	} {
		loadFails(t, Sources{Env: []string{seedVar, variable}}, want)
	}
	loadFails(t, Sources{Flags: map[string]string{"read-from": "replicas"}}, "flag --read-from: read_from: want one of")
	loadFails(t, Sources{Flags: map[string]string{"read-from": "replicas"}}, "did you mean replica?")
	loadFails(t, Sources{}, "seeds: none given")
	loadFails(t, Sources{File: filepath.Join(t.TempDir(), "absent.yaml")}, "absent.yaml: no such file")
}

func TestSecretFiles(t *testing.T) {
	for _, content := range []string{" p w", " p w\n", "\ufeff p w\r\n", "\xff\xfe \x00p\x00 \x00w\x00\r\x00\n\x00"} {
		c := mustLoad(t, Sources{File: write(t, seedLine+fmt.Sprintf(
			"backend.password_file: %[1]s\nauth: {mode: proxy, password_file: %[1]s}\nobserve.token_file: %[1]s", write(t, content)))})
		equal(t, []string{c.Backend.Password, c.Auth.Password, c.Observe.Token}, []string{" p w", " p w", " p w"})
	}
	const direct, indirect = "SLOTWAY_BACKEND_PASSWORD=", "SLOTWAY_BACKEND_PASSWORD_FILE="
	file := write(t, "file")
	equal(t, mustLoad(t, Sources{File: write(t, seedLine+"backend.password: x"), Env: []string{indirect + file}}).Backend.Password, "file")
	equal(t, mustLoad(t, Sources{File: write(t, seedLine+"backend.password_file: absent"), Env: []string{direct + "x"}}).Backend.Password, "x")
	loadFails(t, Sources{Env: []string{seedVar, direct + secret, indirect + file}}, "keep one")
	loadFails(t, Sources{Env: []string{seedVar, indirect + write(t, "\n")}}, "backend.password_file: the file is empty")
	loadFails(t, Sources{Env: []string{seedVar, indirect + secret}}, "cannot read the file: no such file")
}

func TestTLSFilesAreChecked(t *testing.T) {
	ca := certstest.NewCA(t)
	pair, other := ca.Issue(t), ca.Issue(t)
	env := []string{seedVar, "SLOTWAY_TLS_CERT_FILE=" + pair.CertFile, "SLOTWAY_TLS_KEY_FILE=" + pair.KeyFile}
	equal(t, mustLoad(t, Sources{Env: env}).TLS, ListenerTLS{CertFile: pair.CertFile, KeyFile: pair.KeyFile})
	loadFails(t, Sources{Env: append(env, "SLOTWAY_TLS_KEY_FILE="+other.KeyFile)}, "does not match")
	loadFails(t, Sources{Env: append(env, "SLOTWAY_TLS_CLIENT_CA_FILE="+pair.KeyFile)}, "variable SLOTWAY_TLS_CLIENT_CA_FILE: tls.client_ca_file")
}
