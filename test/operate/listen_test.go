package operate

import (
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/proxy"
	"github.com/slotway/slotway/test/harness"
)

func listenOn(addrs ...string) harness.Tweak {
	return func(cfg *config.Config) { cfg.Listen = addrs }
}

func TestEveryListenerServes(t *testing.T) {
	harness.EachTransport(t, func(t *testing.T, transport harness.Tweak) {
		path := socketPath(t)
		p := harness.Shared(t).Proxy(t, transport, listenOn("127.0.0.1:0", "unix:"+path, "127.0.0.1:0"))
		require.Len(t, p.Addrs(), 3)
		for i, addr := range p.Addrs() {
			require.Equal(t, i+1, harness.Dial(t, addr.String()).Do("INCR visits").Int())
		}
		require.Contains(t, harness.Dial(t, path).Do("CLIENT INFO").Text, " addr="+path+":0 ")
		require.NoError(t, p.Close())
		require.NoFileExists(t, path)
	})
}

func TestAStaleSocketIsReplaced(t *testing.T) {
	path := socketPath(t)
	dead, err := net.ListenUnix("unix", &net.UnixAddr{Name: path})
	require.NoError(t, err)
	dead.SetUnlinkOnClose(false)
	require.NoError(t, dead.Close())
	require.FileExists(t, path)

	harness.Shared(t).Proxy(t, listenOn("unix:"+path)).Dial(t).Expect("SET a 1", ok)
}

func TestSocketModeSetsThePermissions(t *testing.T) {
	for text, want := range map[string]fs.FileMode{"600": 0o600, "0666": 0o666} {
		path := socketPath(t)
		harness.Shared(t).Proxy(t, listenOn("unix:"+path), func(cfg *config.Config) { cfg.SocketMode = text })
		file, err := os.Stat(path)
		require.NoError(t, err)
		require.Equal(t, want, file.Mode().Perm())
	}
	for _, text := range []string{"rw", "680", "1777"} {
		cfg := config.Default()
		cfg.SocketMode = text
		require.ErrorContains(t, cfg.Validate(), "socket_mode: want permissions in octal")
	}
}

func TestAListenerThatCannotBeBoundHarmsNothing(t *testing.T) {
	cluster, live := harness.Shared(t), socketPath(t)
	running := cluster.Proxy(t, listenOn("unix:"+live, "127.0.0.1:0"))
	dir := filepath.Dir(live)
	notes, first := write(t, filepath.Join(dir, "notes"), "keep me"), filepath.Join(dir, "first")

	for addr, want := range map[string]string{
		"unix:" + live:                        "in use by a running process",
		"unix:" + notes:                       "exists and is not a socket",
		"unix:" + dir:                         "exists and is not a socket",
		"unix:" + dir + "/missing/redis.sock": "no such file or directory",
		"unix:" + dir + "/" + strings.Repeat("x", 110): "bytes that a socket's path may have",
		running.Addrs()[1].String():                    "address already in use",
	} {
		cfg := config.Default()
		cfg.Seeds, cfg.Listen, cfg.Admin = cluster.Seeds(), []string{"unix:" + first, addr}, "off"
		_, err := proxy.New(cfg, nil)
		require.ErrorContains(t, err, want)
		require.ErrorContains(t, err, strings.TrimPrefix(addr, "unix:"))
		require.NoFileExists(t, first)
	}
	running.Dial(t).Expect("PING", pong)
	kept, err := os.ReadFile(notes)
	require.NoError(t, err)
	require.Equal(t, "keep me", string(kept))
}

func TestTheAddressMapCoversEveryWayToANode(t *testing.T) {
	t.Parallel()
	cluster := harness.NewRelayedCluster(t, localcluster.Options{})
	var addressMap []string
	for _, n := range cluster.Nodes() {
		cluster.Relay(n).Silence() // what the nodes announce leads nowhere
		addressMap = append(addressMap, cluster.Relay(n).Addr()+"="+n.Addr())
	}
	p := cluster.Proxy(t, func(cfg *config.Config) {
		cfg.Seeds, cfg.Backend.AddressMap = cluster.Addrs()[:1], addressMap
		cfg.Workers, cfg.Backend.RefreshInterval = 1, 100*harness.Patience
	})
	c := p.Dial(t)
	c.Expect("MSET {b}1 x {b}2 y", ok)

	source := cluster.Master(0)
	move, err := cluster.BeginMove(t.Context(), cluster.Slot(t, "b"), cluster.Master(1))
	require.NoError(t, err)
	require.NoError(t, move.MoveKeys(t.Context(), "{b}1"))
	c.Expect("GET {b}1", "$1\r\nx\r\n")
	require.Positive(t, harness.Errors(t, "ASK", source))
	require.NoError(t, move.Finish(t.Context()))

	// A refresh may beat a command to the news of a move.
	for shard := 2; harness.Errors(t, "MOVED", cluster.Masters()...) == 0; shard++ {
		require.Less(t, shard, 20)
		cluster.Move(t, "b", shard%3)
		c.Expect("MGET {b}1 {b}2", harness.Array("x", "y"))
	}

	c.Expect("DBSIZE", ":2\r\n")
	c.Expect("BLPOP {a}nothing 0.01", "*-1\r\n")
	subscriber := p.Dial(t)
	subscriber.Do("SUBSCRIBE news")
	c.Expect("PUBLISH news hello", ":1\r\n")
	subscriber.ExpectNext(harness.Array("message", "news", "hello"))
	for _, n := range cluster.Nodes() {
		require.Zero(t, cluster.Relay(n).Accepted())
	}
}
