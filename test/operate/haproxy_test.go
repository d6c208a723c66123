package operate

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/test/harness"
)

// reservePort finds a loopback port for a process to listen on. On Linux, a
// socket that is bound but not listening keeps the port from being given out.
func reservePort(t *testing.T) int {
	t.Helper()
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	fd, err := syscall.Socket(syscall.AF_INET, syscall.SOCK_STREAM, 0)
	require.NoError(t, err)
	syscall.CloseOnExec(fd)
	if runtime.GOOS == "linux" {
		t.Cleanup(func() { _ = syscall.Close(fd) })
	} else {
		defer syscall.Close(fd)
	}
	require.NoError(t, syscall.Bind(fd, &syscall.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}}))
	require.NoError(t, syscall.SetsockoptInt(fd, syscall.SOL_SOCKET, syscall.SO_REUSEADDR, 1))
	bound, err := syscall.Getsockname(fd)
	require.NoError(t, err)
	return bound.(*syscall.SockaddrInet4).Port
}

func loopback(port int) string { return fmt.Sprint("127.0.0.1:", port) }

// startHAProxy runs the shipped configuration, with the PROXY protocol turned on as it says.
func startHAProxy(t *testing.T, env []string) *harness.Process {
	t.Helper()
	shipped, err := os.ReadFile("../../deploy/haproxy.cfg")
	require.NoError(t, err)
	edited := strings.Replace(string(shipped), "default-server ", "default-server send-proxy-v2 ", 1)
	program, err := exec.LookPath("haproxy")
	if err != nil {
		program = "/usr/sbin/haproxy" // which only root has on the PATH
	}
	cmd := exec.Command(program, "-db", "-f", write(t, filepath.Join(t.TempDir(), "haproxy.cfg"), edited))
	cmd.Env = append(env, "MAX_CLIENTS=100")
	return harness.Start(t, cmd)
}

func TestRollingRestartBehindHAProxyLosesAndDoublesNothing(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{})
	file := write(t, filepath.Join(t.TempDir(), "slotway.yaml"), "drain: {delay: 2s}\nproxy_protocol: {trusted: 127.0.0.1}")
	front := loopback(reservePort(t))
	env := []string{"REDIS_BIND=" + front}
	start := func(addr, admin string) served {
		p := serve(t, "--seeds", seedsOf(cluster), "--config", file, "--listen", addr, "--admin", admin)
		direct := harness.Dial(t, addr)
		defer direct.Close()
		direct.Expect("EXISTS nothing", ":0\r\n")
		return p
	}
	var proxies []served
	for _, name := range []string{"PROXY1", "PROXY2"} {
		addr, adminPort := loopback(reservePort(t)), reservePort(t)
		env = append(env, name+"_ADDRESS="+addr, fmt.Sprint(name, "_ADMIN_PORT=", adminPort))
		proxies = append(proxies, start(addr, loopback(adminPort)))
	}
	haproxy := startHAProxy(t, env)
	harness.Eventually(t, "HAProxy to listen", func() bool { return accepts(front) })
	c := harness.Dial(t, front)
	require.Contains(t, c.Do("CLIENT INFO").Text, ownAddress(c)+"laddr="+front)
	c.Close()

	all := writers("list")
	load, stop := context.WithCancel(t.Context())
	var running sync.WaitGroup
	t.Cleanup(running.Wait)
	for _, w := range all {
		running.Go(func() {
			for fine := true; fine && load.Err() == nil; {
				fine = w.use(load, t, front)
			}
		})
	}
	// The third restart meets all the clients on a proxy that was itself restarted.
	for _, i := range []int{0, 1, 0} {
		awaitProgress(t, all)
		old, logged := proxies[i], len(haproxy.Output())
		awaitState := func(state string) {
			line := fmt.Sprintf("slotway/proxy%d is %s", i+1, state)
			harness.Eventually(t, line, func() bool { return strings.Contains(haproxy.Output()[logged:], line) })
		}
		old.Signal(t, syscall.SIGTERM)
		require.Zero(t, old.Wait(t))
		require.NotContains(t, old.Output(), "ran out of time")
		awaitState("DOWN")
		proxies[i] = start(old.addr, old.admin)
		awaitState("UP")
	}
	awaitProgress(t, all)
	stop()
	running.Wait()

	for _, w := range all {
		w.requireExactlyItsAnswered(t, cluster)
		require.GreaterOrEqual(t, w.connections.Load(), int64(3), "it must have met the restarts")
		t.Logf("%s: %d writes over %d connections", w.key, w.answered.Load(), w.connections.Load())
	}
}

func accepts(addr string) bool {
	conn, err := net.DialTimeout("tcp", addr, harness.Patience)
	return err == nil && conn.Close() == nil
}
