package operate

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"unicode/utf16"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/test/harness"
)

// hangUp sends SIGHUP and returns what is logged up to the outcome.
func (p served) hangUp(t *testing.T) (logged string) {
	t.Helper()
	before := len(p.Output())
	p.Signal(t, syscall.SIGHUP)
	harness.Eventually(t, "the outcome of the reload", func() bool {
		logged = p.Output()[before:]
		return strings.Contains(logged, "reloaded the settings") || strings.Contains(logged, "keeping the old settings")
	})
	return logged
}

func TestSIGHUPReloadsWhatItCan(t *testing.T) {
	file := write(t, filepath.Join(t.TempDir(), "slotway.yaml"), "cross_slot: strict")
	p := serve(t, "--seeds", seedsOf(harness.Shared(t)), "--config", file)
	c := harness.Dial(t, p.addr)
	c.ExpectError("MSET a 1 b 2", "CROSSSLOT")
	require.NotContains(t, p.hangUp(t), "restart")

	write(t, file, "commands: {deny: keys}\nproxy_protocol: {trusted: 127.0.0.1}\nworkers: 77\ntimeout: 1ms")
	logged := p.hangUp(t)
	require.Contains(t, logged, `changed="cross_slot,commands.deny,proxy_protocol.trusted"`, "a variable still overrides timeout")
	require.Contains(t, logged, "need a restart: settings=workers\n")
	require.Contains(t, p.hangUp(t), "settings=workers\n", "it is said each time")
	c.Expect("MSET a 1 b 2", ok)
	c.ExpectError("KEYS *", "ERR KEYS is not available")
	balanced := harness.Dial(t, p.addr)
	balanced.SendRaw(v1)
	require.Contains(t, balanced.Do("CLIENT INFO").Text, passedOn)

	write(t, file, "cross_slot: strict\nread_form: any")
	require.Contains(t, p.hangUp(t), "did you mean read_from")
	require.NoError(t, os.Remove(file))
	require.Contains(t, p.hangUp(t), "no such file")
	c.Expect("MSET a 1 b 2", ok)
	c.ExpectError("KEYS *", "ERR KEYS is not available")

	write(t, file, "log: {level: error}")
	p.Signal(t, syscall.SIGHUP)
	harness.Eventually(t, "KEYS to be allowed", func() bool { return !c.Do("KEYS *").IsError() })
	p.Signal(t, syscall.SIGTERM)
	require.Zero(t, p.Wait(t))
	require.NotContains(t, p.Output(), "draining")
}

func TestSIGHUPGivesDiscoveryANewPassword(t *testing.T) {
	t.Parallel()
	cluster, dir := harness.NewCluster(t, localcluster.Options{Shards: 1}), t.TempDir()
	cluster.OnAll(t, "ACL SETUSER slotway on >right-secret +@all ~* &*")
	secret := write(t, filepath.Join(dir, "password"), "stale-secret\n")
	file := write(t, filepath.Join(dir, "slotway.yaml"), "backend: {username: slotway, password_file: "+secret+"}")
	p := serve(t, "--seeds", seedsOf(cluster), "--config", file)
	p.Await(t, "WRONGPASS")

	write(t, secret, "right-secret\n")
	require.Contains(t, p.hangUp(t), "changed=backend.password\n")
	harness.Dial(t, p.addr).Expect("SET a 1", ok)
	require.NotContains(t, p.Output(), "-secret")
}

func TestReloadChangesTheProxysPasswordButNeverOpensIt(t *testing.T) {
	var cfg config.Config
	p := harness.Shared(t).Proxy(t, func(c *config.Config) {
		c.Auth = config.Auth{Mode: config.AuthProxy, Password: "old"}
		cfg = *c
	})
	loggedIn := p.Dial(t)
	loggedIn.Expect("AUTH old", ok)

	cfg.Auth.Password, cfg.Backend.Password = "new", "unheard of"
	require.NoError(t, p.Reload(cfg))
	require.Contains(t, p.Log(), `changed="backend.password,auth.password"`)
	for _, open := range []config.Auth{{Mode: config.AuthPassthrough}, {Mode: config.AuthProxy, AllowOpen: true}} {
		cfg.Auth = open
		require.NoError(t, p.Reload(cfg))
	}
	cfg.Timeout = 0
	require.ErrorContains(t, p.Reload(cfg), "timeout")

	loggedIn.Expect("SET a 1", ok)
	c := p.Dial(t)
	c.ExpectError("GET a", "NOAUTH")
	c.ExpectError("AUTH old", "WRONGPASS")
	c.Expect("AUTH new", ok)
}

func TestReloadResizesTheLeases(t *testing.T) {
	var cfg config.Config
	p := harness.Shared(t).Proxy(t, func(c *config.Config) { c.Limits.Leases, c.Workers = 1, 1; cfg = *c })
	p.Dial(t).Send("BLPOP held 0")
	p.Dial(t).AwaitBlocked(1)
	c := p.Dial(t)
	c.ExpectError("BLPOP q 0.01", "UNAVAILABLE")
	cfg.Limits.Leases = 2
	require.NoError(t, p.Reload(cfg))
	c.Expect("BLPOP q 0.01", "*-1\r\n")
}

func TestAFileSavedOnWindowsIsTheSameAsACleanOne(t *testing.T) {
	seeds := harness.Shared(t).Seeds()
	text := fmt.Sprintf("\ufeffSeeds: redis://%s, %s\r\nCross_Slot: STRICT\r\nlimits:\r\n  client_buffer: 512MB\r\ndrain:\r\n  timeout: 5S\r\n", seeds[0], seeds[1])
	var littleEndian []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		littleEndian = append(littleEndian, byte(unit), byte(unit>>8))
	}
	file := write(t, filepath.Join(t.TempDir(), "slotway.yaml"), string(littleEndian))
	p := serve(t, "--config", file)
	harness.Dial(t, p.addr).ExpectError("MGET a b", "CROSSSLOT")

	write(t, file, fmt.Sprintf("seeds: [%s, %s]\ncross_slot: strict\nlimits: {client_buffer: 536870912}\ndrain: {timeout: 5s}\n", seeds[0], seeds[1]))
	logged := p.hangUp(t)
	require.Contains(t, logged, `changed=""`)
	require.NotContains(t, logged, "restart")
}

func TestChangedPasswordFilesTakeEffectByThemselves(t *testing.T) {
	t.Parallel()
	cluster, dir := harness.NewCluster(t, localcluster.Options{Shards: 1}), t.TempDir()
	cluster.OnAll(t, "ACL SETUSER slotway on >token-1 +@all ~* &*")
	token, door := write(t, filepath.Join(dir, "token"), "token-1\n"), write(t, filepath.Join(dir, "door"), "door-1\n")
	file := write(t, filepath.Join(dir, "slotway.yaml"),
		"backend: {username: slotway, password_file: "+token+"}\nauth: {mode: proxy, password_file: "+door+"}")
	p := serve(t, "--seeds", seedsOf(cluster), "--config", file)
	client := harness.Dial(t, p.addr)
	client.Expect("AUTH door-1", ok)
	client.Expect("SET a 1", ok)

	cluster.OnAll(t, "ACL SETUSER slotway >token-2")
	write(t, token, "token-2\n")
	write(t, door, "door-2\n")
	p.Await(t, "took up a changed password.*backend.password_file")
	p.Await(t, "took up a changed password.*auth.password_file")
	cluster.OnAll(t, "ACL SETUSER slotway <token-1")
	cluster.OnAll(t, "CLIENT KILL USER slotway")
	client.Expect("GET a", harness.Bulk("1"))
	harness.Dial(t, p.addr).ExpectError("AUTH door-1", "WRONGPASS")
	harness.Dial(t, p.addr).Expect("AUTH door-2", ok)
	require.NotRegexp(t, `(token|door)-\d`, p.Output())
}
