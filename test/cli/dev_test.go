package cli

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/test/harness"
)

var freePorts = []string{"--listen", "127.0.0.1:0", "--admin", "127.0.0.1:0"}

// dev is a running slotway dev, and what its greeting says.
type dev struct {
	*harness.Process
	addr, statusURL, dir string
}

func startDev(t *testing.T, args ...string) dev {
	t.Helper()
	return awaitDev(t, harness.Start(t, harness.Command(t, slices.Concat([]string{"dev"}, freePorts, args)...)))
}

func awaitDev(t *testing.T, p *harness.Process) dev {
	t.Helper()
	match := p.Await(t, `Proxy +(\S+)\n +Status +(\S+)\n +Cluster .*, in (.+) \((?s:.*)Or type here`)
	return dev{Process: p, addr: match[1], statusURL: match[2], dir: match[3]}
}

// ask types a line and waits for output that matches pattern.
func (d dev) ask(t *testing.T, line, pattern string) []string {
	t.Helper()
	_, err := io.WriteString(d.Stdin, line+"\n")
	require.NoError(t, err)
	return d.Await(t, pattern)
}

func TestDevServesThroughFailoverAndResharding(t *testing.T) {
	t.Parallel()
	d := startDev(t)
	require.Contains(t, d.Output(), "masters: 3, replicas: 3")
	_, port, _ := net.SplitHostPort(d.addr)
	require.Contains(t, d.Output(), "-cli -p "+port+" MSET")
	status, _ := harness.Get(t, d.statusURL+"readyz")
	require.Equal(t, http.StatusOK, status)

	client := harness.Dial(t, d.addr)
	client.Expect("MSET a 1 b 2 c 3", "+OK\r\n")
	replica := d.ask(t, "nodes", `Shard 1: 5461 slots, master \S+, replica (\S+)\n`)[1]
	require.Equal(t, replica, d.ask(t, "failover", `Shard 1 failed over from \S+ to (\S+)\.\n`)[1])
	client.Expect("MGET a b c", harness.Array("1", "2", "3"))
	d.ask(t, " Reshard \r", `Moved 1000 slots from shard 3 to shard 1`)
	client.Expect("MGET a b c", harness.Array("1", "2", "3"))
	d.ask(t, "nodes", `Shard 1: 6461 slots, master `+replica)

	d.ask(t, "failover 4", `want a shard from 1 to 3, not "4"`)
	d.ask(t, "reshard lots", `want a number of slots from 1 to 6460, not "lots"`)
	d.ask(t, "GET a", `"get" is not one of these commands`)
	d.ask(t, "quit", "")
	require.Zero(t, d.Wait(t))
	require.NoDirExists(t, d.dir)
}

func TestDevLeavesNothingBehind(t *testing.T) {
	t.Parallel()
	if signal.Ignored(syscall.SIGHUP) { // under nohup, which dev would inherit
		signal.Notify(make(chan os.Signal, 1), syscall.SIGHUP)
	}
	for sig, exitCode := range map[syscall.Signal]int{syscall.SIGINT: 0, syscall.SIGTERM: 0, syscall.SIGHUP: 0, syscall.SIGKILL: -1} {
		t.Run(sig.String(), func(t *testing.T) {
			t.Parallel()
			d := startDev(t, "--shards", "1")
			var nodes []*harness.Client
			for _, addr := range d.ask(t, "nodes", `master (\S+), replica (\S+)\n`)[1:] {
				node := harness.Dial(t, addr)
				node.Expect("PING", "+PONG\r\n")
				nodes = append(nodes, node)
			}
			require.DirExists(t, d.dir)

			d.Signal(t, sig)
			require.Equal(t, exitCode, d.Wait(t))
			for _, node := range nodes {
				require.Empty(t, node.ReadUntilClosed())
			}
			harness.Eventually(t, "the folder to go", func() bool {
				_, err := os.Stat(d.dir)
				return os.IsNotExist(err)
			})
		})
	}
}

func TestDevTakesServeSettingsAndOutlivesItsInput(t *testing.T) {
	t.Parallel()
	cmd := harness.Command(t, append([]string{"dev", "--shards", "1", "--replicas", "0", "--cross-slot", "strict"}, freePorts...)...)
	cmd.Env = append(cmd.Env, "SLOTWAY_BACKEND_PASSWORD=sesame")
	d := awaitDev(t, harness.Start(t, cmd))
	d.ask(t, "failover", "has no replicas")
	_, err := io.WriteString(d.Stdin, "reshard")
	require.NoError(t, err)
	require.NoError(t, d.Stdin.Close())
	d.Await(t, "has one shard") // the unfinished line is obeyed only at the end of input

	client := harness.Dial(t, d.addr)
	client.ExpectError("GET a", "NOAUTH")
	client.Expect("AUTH sesame", "+OK\r\n")
	client.ExpectError("MGET a b", "CROSSSLOT")
	require.NotContains(t, d.Output(), "sesame")
}

func TestDevKeepsItsDataFolder(t *testing.T) {
	t.Parallel()
	dir := filepath.Join(t.TempDir(), "my data")
	first := startDev(t, "--data", dir, "--shards", "2", "--replicas", "0")
	harness.Dial(t, first.addr).Expect("MSET a 1 b 2", "+OK\r\n")
	output, exitCode := harness.Run(t, append([]string{"dev", "--data", dir}, freePorts...)...)
	require.Equal(t, 1, exitCode)
	require.Contains(t, output, "in use by another cluster")
	first.Signal(t, os.Interrupt)
	require.Zero(t, first.Wait(t))

	second := startDev(t, "--data", dir, "--shards", "4")
	require.Contains(t, second.Output(), "masters: 2, replicas: 0")
	require.Contains(t, second.Output(), "--shards and --replicas were ignored")
	harness.Dial(t, second.addr).Expect("MGET a b", harness.Array("1", "2"))
	second.Signal(t, os.Interrupt)
	require.Zero(t, second.Wait(t))
}

func TestDevStepsAroundTakenDefaultPorts(t *testing.T) {
	t.Parallel()
	defaults := []string{config.Default().Listen[0], config.Default().Admin}
	for _, addr := range defaults {
		listener, err := net.Listen("tcp", addr)
		if err != nil {
			t.Skipf("this test must hold %s itself: %v", addr, err)
		}
		t.Cleanup(func() { _ = listener.Close() })
	}
	d := awaitDev(t, harness.Start(t, harness.Command(t, "dev", "--shards", "1", "--replicas", "0")))
	for _, addr := range defaults {
		require.Contains(t, d.Output(), addr+" is taken")
	}
	harness.Dial(t, d.addr).Expect("SET a 1", "+OK\r\n")
	status, _ := harness.Get(t, d.statusURL+"healthz")
	require.Equal(t, http.StatusOK, status)
}

func TestDevFailsOnATakenPortThatWasAskedFor(t *testing.T) {
	t.Parallel()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer listener.Close()
	temp := t.TempDir()
	cmd := harness.Command(t, "dev", "--shards", "1", "--replicas", "0", "--admin", "off", "--listen", listener.Addr().String())
	cmd.Env = append(cmd.Env, "TMPDIR="+temp)
	p := harness.Start(t, cmd)
	require.Equal(t, 1, p.Wait(t))
	require.Contains(t, p.Output(), listener.Addr().String())
	require.Contains(t, p.Output(), "address already in use")
	left, err := os.ReadDir(temp)
	require.NoError(t, err)
	require.Empty(t, left)
}

func TestDevNamesWhatIsWrong(t *testing.T) {
	t.Parallel()
	file := filepath.Join(t.TempDir(), "file")
	require.NoError(t, os.WriteFile(file, nil, 0o600))
	for _, c := range []struct{ flag, env, want string }{
		{flag: "--shards=0", want: "--shards must be at least 1"},
		{flag: "--replicas=-1", want: "--replicas must not be negative"},
		{flag: "--shards=51", want: "more than 100 servers"},
		{flag: fmt.Sprint("--replicas=", 1<<62), want: "more than 100 servers"},
		{flag: "--seeds=node.invalid:7000", want: "run slotway serve"},
		{flag: "--read-from=replicas", want: "read_from"},
		{flag: "--data=" + file, want: "not a directory"},
		{flag: "--shards=1", env: "REDIS_SERVER=no-such-server", want: "REDIS_SERVER"},
	} {
		cmd := harness.Command(t, append([]string{"dev", c.flag}, freePorts...)...)
		if c.env != "" {
			cmd.Env = append(cmd.Env, c.env)
		}
		p := harness.Start(t, cmd)
		require.Equal(t, 1, p.Wait(t), c.flag)
		require.Contains(t, p.Output(), c.want)
	}
}
