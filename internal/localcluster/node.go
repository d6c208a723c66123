package localcluster

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/maintnotifications"

	"github.com/slotway/slotway/internal/release"
)

var errPortTaken = errors.New("its port is taken")

// Node is one server. Its methods may be called from any goroutine.
type Node struct {
	site *site
	dir  string

	mu        sync.Mutex
	program   program
	host      string
	claim     portClaim
	announced int // the port from Options.Announce, or 0
	id        string
	client    *redis.Client
	process   *process // nil while killed
	frozen    bool
	retired   bool
}

type process struct {
	*os.Process
	exited chan struct{}
}

// Addr is the address that the server listens on.
func (n *Node) Addr() string {
	n.mu.Lock()
	defer n.mu.Unlock()
	return hostPort(n.host, n.claim.port)
}

// ID is the node's cluster id, which restarts keep. A standalone server has none.
func (n *Node) ID() string {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.id
}

// Release is the version of the node's program.
func (n *Node) Release() release.Release {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.program.release
}

// Client talks RESP2 to this node alone and never retries. A restart replaces it.
func (n *Node) Client() *redis.Client {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.client
}

// PID is the server's process id, or 0 after Kill.
func (n *Node) PID() int {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.process == nil {
		return 0
	}
	return n.process.Pid
}

// Kill ends the server with SIGKILL and waits until it is gone.
func (n *Node) Kill() {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.kill()
}

// Freeze suspends the server: its sockets stay open, and nothing answers.
func (n *Node) Freeze() error { return n.signal(syscall.SIGSTOP) }

// Thaw lets a frozen server go on.
func (n *Node) Thaw() error { return n.signal(syscall.SIGCONT) }

// Restart kills the server if it runs, and starts it again with the same id and
// address. It returns once the server answers; see also Cluster.WaitSettled.
func (n *Node) Restart(ctx context.Context) error {
	host, _ := n.endpoint()
	return n.RestartOn(ctx, host)
}

// RestartAs is Restart with another program.
func (n *Node) RestartAs(ctx context.Context, path string) error {
	found, err := findProgram(ctx, path)
	if err != nil {
		return err
	}
	n.mu.Lock()
	n.program = found
	n.mu.Unlock()
	return n.Restart(ctx)
}

// RestartOn is Restart on another loopback address, such as 127.0.0.11.
func (n *Node) RestartOn(ctx context.Context, host string) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	if err := checkLoopback(host); err != nil {
		return err
	}
	n.kill()
	if host != n.host {
		n.host, n.announced = host, 0
	}
	return n.launch(ctx)
}

// start is a node's first launch, which may still change its port.
func (n *Node) start(ctx context.Context) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	for tries := 1; ; tries++ {
		err := n.launch(ctx)
		if !errors.Is(err, errPortTaken) || tries == 5 {
			return err
		}
		claim, err := claimPort(n.host)
		if err != nil {
			return err
		}
		n.claim.release()
		n.claim, n.announced = claim, 0
	}
}

func (n *Node) launch(ctx context.Context) (err error) {
	if n.retired {
		return errors.New("the node was removed")
	}
	opts, addr := &n.site.opts, hostPort(n.host, n.claim.port)
	if opts.Announce != nil && n.announced == 0 {
		if n.announced, err = opts.Announce(addr); err != nil {
			return err
		}
	}
	if err := n.spawn(ctx); err != nil {
		n.kill()
		return err
	}
	if n.client != nil {
		_ = n.client.Close()
	}
	n.client = redis.NewClient(&redis.Options{
		Addr: addr, Password: opts.Password, TLSConfig: n.site.tls,
		Protocol: 2, DisableIdentity: true, MaxRetries: -1, DialerRetries: 1,
		ReadTimeout: 30 * time.Second, ContextTimeoutEnabled: true,
		MaintNotificationsConfig: &maintnotifications.Config{Mode: maintnotifications.ModeDisabled},
	})
	if !n.site.clustered {
		return n.client.Ping(ctx).Err()
	}
	n.id, err = n.client.Do(ctx, "CLUSTER", "MYID").Text()
	return err
}

// spawn runs the server and waits for its log to say that it is ready. Dialling
// instead could reach another process that took the port first.
func (n *Node) spawn(ctx context.Context) error {
	confPath, logPath := filepath.Join(n.dir, "server.conf"), filepath.Join(n.dir, "server.log")
	if err := os.WriteFile(confPath, []byte(n.configText()), 0o600); err != nil {
		return err
	}
	logFile, err := os.Create(logPath)
	if err != nil {
		return err
	}
	defer logFile.Close()
	cmd := exec.Command(n.program.path, append([]string{confPath}, n.site.opts.Args...)...)
	cmd.Stdout, cmd.Stderr = logFile, logFile
	n.site.watchdog.watch(cmd)
	if err := cmd.Start(); err != nil {
		return err
	}
	p := &process{Process: cmd.Process, exited: make(chan struct{})}
	n.process = p
	go func() {
		_ = cmd.Wait() // the log says more than the exit status
		close(p.exited)
	}()

	var log []byte
	var exited bool
	err = poll(ctx, func() (err error) {
		exited = p.hasExited()
		if log, err = os.ReadFile(logPath); err != nil {
			return err
		}
		if !exited && !bytes.Contains(log, []byte("Ready to accept connections")) {
			return errors.New("the server is not ready")
		}
		return nil
	})
	switch {
	case err != nil || !exited:
		return err
	case bytes.Contains(log, []byte("Address already in use")):
		return errPortTaken
	}
	lines := strings.Split(strings.TrimSpace(string(log)), "\n")
	return fmt.Errorf("%s exited: %s", n.program.path, strings.Join(lines[max(0, len(lines)-4):], "\n"))
}

func (n *Node) configText() string {
	var text strings.Builder
	set := func(format string, args ...any) { fmt.Fprintf(&text, format+"\n", args...) }
	opts := &n.site.opts
	set("bind %s\ndir %q\nsave \"\"", n.host, n.dir)
	if opts.Dir != "" {
		// Without fsync the log is always written before the reply, so SIGKILL loses nothing.
		set("appendonly yes\nappendfsync no")
	}
	if opts.Password != "" {
		set("requirepass %q\nmasterauth %[1]q", opts.Password)
	}
	if n.program.release.GuardsDebug() {
		set("enable-debug-command local")
	}
	portSetting := "port"
	if opts.TLS != nil {
		portSetting = "tls-port"
		set("port 0\ntls-cluster yes\ntls-replication yes")
		set("tls-cert-file %q\ntls-key-file %q\ntls-ca-cert-file %q", opts.TLS.Cert, opts.TLS.Key, opts.TLS.CA)
	}
	set("%s %d", portSetting, n.claim.port)
	if !n.site.clustered {
		return text.String()
	}
	set("cluster-enabled yes\ncluster-config-file %s", nodesFile)
	set("cluster-node-timeout %d\ncluster-announce-ip %s", opts.NodeTimeout.Milliseconds(), n.host)
	// Nodes keep to their shard, and a replica may always take over.
	set("cluster-allow-replica-migration no\ncluster-replica-validity-factor 0")
	// CLUSTER SLOTS omits a replica until something, if only a ping, was replicated to it.
	set("repl-diskless-sync-delay 0\nrepl-ping-replica-period 1")
	if n.announced != 0 {
		set("cluster-announce-%s %d\ncluster-announce-bus-port %d", portSetting, n.announced, n.claim.port+busOffset)
	}
	return text.String()
}

func (n *Node) signal(sig syscall.Signal) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.process == nil {
		return errors.New("the node is not running")
	}
	n.frozen = sig == syscall.SIGSTOP
	return n.process.Signal(sig)
}

func (n *Node) kill() {
	if n.process != nil {
		_ = n.process.Kill() // fails only if it has exited
		<-n.process.exited
	}
	n.process, n.frozen = nil, false
}

// retire ends the node for good.
func (n *Node) retire() {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.kill()
	n.retired = true
	n.claim.release()
	if n.client != nil {
		_ = n.client.Close()
	}
}

// live reports whether the server runs and is not frozen.
func (n *Node) live() bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.process != nil && !n.frozen && !n.process.hasExited()
}

func (n *Node) endpoint() (host string, port int) {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.host, n.claim.port
}

func (p *process) hasExited() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}
