package access

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/test/harness"
)

// Every secret here, right or wrong, holds this word.
const hush = "hushhush"

func secretFile(t *testing.T, secret string) string {
	path := filepath.Join(t.TempDir(), "secret")
	require.NoError(t, os.WriteFile(path, []byte(secret+"\n"), 0o600))
	return path
}

func TestSecretsComeFromFilesAndShowNowhere(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{Shards: 1, Password: hush + "-root"})
	for mode, login := range map[config.AuthMode]string{config.AuthPassthrough: hush + "-root", config.AuthProxy: hush + "-gate"} {
		t.Run(string(mode), func(t *testing.T) {
			cluster.OnAll(t, "ACL SETUSER app on >"+hush+"-app ~* +@all")
			env := []string{
				"SLOTWAY_SEEDS=" + cluster.Seeds()[0], "SLOTWAY_LISTEN=127.0.0.1:0", "SLOTWAY_ADMIN=127.0.0.1:0", "SLOTWAY_WORKERS=1",
				"SLOTWAY_TIMEOUT=15s", "SLOTWAY_LOG_LEVEL=trace", "SLOTWAY_OBSERVE_SLOW_THRESHOLD=0", "SLOTWAY_AUTH_MODE=" + string(mode),
				"SLOTWAY_BACKEND_PASSWORD_FILE=" + secretFile(t, hush+"-root"), "SLOTWAY_OBSERVE_TOKEN_FILE=" + secretFile(t, hush+"-token"),
			}
			if mode == config.AuthProxy {
				env = append(env, "SLOTWAY_AUTH_PASSWORD_FILE="+secretFile(t, login))
			}
			loaded, err := config.Load(config.Sources{Env: env})
			require.NoError(t, err)
			proxy := cluster.Proxy(t, func(cfg *config.Config) { *cfg = loaded })

			monitor, admin, app := proxy.Dial(t), proxy.Dial(t), proxy.Dial(t)
			monitor.Expect("AUTH "+login, ok)
			monitor.Expect("MONITOR", ok)
			shown := admin.Pipeline("AUTH "+hush+"-wrong", "AUTH app "+hush+"-wrong", "AUTH a "+hush+" c", "HELLO 3 AUTH app "+hush+"-wrong",
				"AUTH default "+login, "HELLO 3 AUTH default "+login, "SET k v", "MULTI", "AUTH "+login, "GET k", "EXEC",
				"ACL SETUSER other >"+hush+"-other", "CONFIG SET masterauth "+hush+"-root", "MIGRATE 127.0.0.1 0 k 0 1 AUTH "+hush)
			require.Equal(t, ok, shown[6].Raw)
			shown = append(shown, app.Pipeline("AUTH app "+hush+"-app", "GET k")...)
			cluster.OnAll(t, "ACL DELUSER app") // so that a node refuses a link's login
			_ = app.TrySendRaw(harness.Encode("GET k", "QUIT"))
			shown = append(shown, harness.Reply{Raw: app.ReadUntilClosed()})

			shown = append(shown, admin.Pipeline("CLIENT LIST", "CLIENT INFO", "INFO everything", "ACL LOG", "SLOWLOG GET 1000",
				"PROXY SLOWLOG GET 1000", "PROXY HOTKEYS", "PROXY NODES", "SET the end")...)
			for line := monitor.Read(); !strings.Contains(line.Text, `"the" "end"`); line = monitor.Read() {
				shown = append(shown, line)
			}
			for _, reply := range shown {
				require.NotContains(t, reply.Raw, hush)
			}
			for _, path := range []string{"/metrics", "/readyz", "/", "/status"} {
				_, body := proxy.Get(t, path)
				require.NotContains(t, body, hush, path)
			}
			require.NotContains(t, proxy.Log(), hush)
		})
	}
}

func TestWrongBackendPasswordIsReportedButNotShown(t *testing.T) {
	cluster := harness.Shared(t)
	proxy := harness.StartProxy(t, cluster.Seeds(), func(cfg *config.Config) {
		cfg.Backend.Username, cfg.Backend.Password, cfg.Log.Level = "nosuch", hush, "trace"
	})
	harness.Eventually(t, "the refusal to be logged", func() bool { return strings.Contains(proxy.Log(), "WRONGPASS") })
	_, body := proxy.Get(t, "/readyz")
	require.NotContains(t, proxy.Log()+body, hush)
}
