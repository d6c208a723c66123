package localcluster

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"time"

	"github.com/slotway/slotway/internal/release"
	"github.com/slotway/slotway/internal/slotset"
)

// Options describes a cluster. The zero value is three masters without
// replicas on 127.0.0.1, in a temporary folder.
type Options struct {
	Shards   int // default 3
	Replicas int // per shard

	// Dir keeps the nodes' data, which Close then leaves in place. If it already
	// contains a cluster, that one is resumed and Shards and Replicas are ignored.
	// Without Dir nothing is saved: a restarted master has lost its keys.
	Dir string

	// Program is the server to run, if not the one that REDIS_SERVER or the PATH
	// gives. ShardPrograms overrides it by the number of a shard.
	Program       string
	ShardPrograms map[int]string

	Host        string        // a loopback IP address; default 127.0.0.1
	NodeTimeout time.Duration // silence before a node counts as failed; default 15s
	Password    string        // of the default user
	TLS         *TLSFiles     // when set, clients, replication and the bus all use TLS
	Args        []string      // appended to each server's command line

	// Announce is given a node's real address before the node starts there, and
	// returns the port that it advertises instead, on the same host. Clients and
	// replicas then go through that port; the cluster bus does not.
	Announce func(addr string) (port int, err error)
}

// TLSFiles names the PEM files that every node uses, as a server and as a
// client. Nodes ask clients for a certificate unless Options.Args has
// "--tls-auth-clients", "no".
type TLSFiles struct{ Cert, Key, CA string }

func (o *Options) fillDefaults() error {
	if o.Shards < 0 || o.Shards > slotset.Slots || o.Replicas < 0 {
		return fmt.Errorf("cannot build a cluster of %d shards with %d replicas each", o.Shards, o.Replicas)
	}
	if o.Shards == 0 {
		o.Shards = 3
	}
	if o.Host == "" {
		o.Host = "127.0.0.1"
	}
	if o.NodeTimeout == 0 {
		o.NodeTimeout = 15 * time.Second
	}
	return checkLoopback(o.Host)
}

func checkLoopback(host string) error {
	if !net.ParseIP(host).IsLoopback() {
		return fmt.Errorf("%q is not a loopback IP address", host)
	}
	return nil
}

// clientTLS is the control connections' TLS configuration, nil for plaintext.
func (o *Options) clientTLS() (*tls.Config, error) {
	if o.TLS == nil {
		return nil, nil
	}
	cert, err := tls.LoadX509KeyPair(o.TLS.Cert, o.TLS.Key)
	if err != nil {
		return nil, fmt.Errorf("load the nodes' certificate: %w", err)
	}
	// The peer is our own child process, whose certificate may be wrong on purpose.
	return &tls.Config{Certificates: []tls.Certificate{cert}, InsecureSkipVerify: true}, nil
}

// program is an installed redis-server or valkey-server.
type program struct {
	path    string
	release release.Release
}

var versionPattern = regexp.MustCompile(`v=(\d+\.\d+\.\d+)`)

// findProgram takes an empty name for the default.
func findProgram(ctx context.Context, name string) (program, error) {
	path, err := programPath(name)
	if err != nil {
		return program{}, err
	}
	out, err := exec.CommandContext(ctx, path, "--version").Output()
	if err != nil {
		return program{}, fmt.Errorf("%s --version: %w", path, err)
	}
	match := versionPattern.FindStringSubmatch(string(out))
	if match == nil {
		return program{}, fmt.Errorf("%s is not a Redis or Valkey server: its version reads %q", path, strings.TrimSpace(string(out)))
	}
	product, _, _ := strings.Cut(string(out), " ")
	found := release.Of(strings.ToLower(product), match[1])
	if !found.Supported() {
		return program{}, fmt.Errorf("%s is version %d.%d; 6.2 or later is needed", path, found.Major, found.Minor)
	}
	return program{path: path, release: found}, nil
}

func programPath(name string) (string, error) {
	if name != "" {
		return exec.LookPath(name)
	}
	if name := os.Getenv("REDIS_SERVER"); name != "" {
		path, err := exec.LookPath(name)
		if err != nil {
			return "", fmt.Errorf("REDIS_SERVER: %w", err)
		}
		return path, nil
	}
	for _, name := range []string{"redis-server", "valkey-server"} {
		if path, err := exec.LookPath(name); err == nil {
			return path, nil
		}
	}
	return "", errors.New("neither redis-server nor valkey-server is on the PATH: " +
		"install one (apt install redis-server, brew install redis) or set REDIS_SERVER to its path")
}
