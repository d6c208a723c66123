package main

import (
	"context"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"

	"github.com/slotway/slotway/internal/localcluster"
)

const shards = 3

// site is the servers behind the peers.
type site struct {
	dir         string
	cluster     *localcluster.Cluster
	standalones []*localcluster.Node // for twemproxy, which knows no cluster
	closers     []func() error
}

func newSite(ctx context.Context) (_ *site, err error) {
	s := &site{}
	defer func() {
		if err != nil {
			s.close()
		}
	}()
	if s.dir, err = os.MkdirTemp("", "slotway-bench"); err != nil {
		return nil, err
	}
	if s.cluster, err = s.startCluster(ctx, localcluster.Options{Shards: shards}); err != nil {
		return nil, err
	}
	for range shards {
		server, err := localcluster.StartStandalone(ctx, localcluster.Options{})
		if err != nil {
			return nil, err
		}
		s.standalones, s.closers = append(s.standalones, server.Node), append(s.closers, server.Close)
	}
	return s, nil
}

func (s *site) startCluster(ctx context.Context, opts localcluster.Options) (*localcluster.Cluster, error) {
	cluster, err := localcluster.Start(ctx, opts)
	if err == nil {
		s.closers = append(s.closers, cluster.Close)
	}
	return cluster, err
}

func (s *site) close() {
	for _, stop := range s.closers {
		_ = stop()
	}
	_ = os.RemoveAll(s.dir)
}

// peer is one way to reach some nodes.
type peer struct {
	name  string
	nodes []*localcluster.Node
	// start returns the command line of a proxy with one worker and otherwise
	// default settings. It is nil for a direct connection.
	start  func(listen, admin string) ([]string, error)
	filled map[dataset]bool

	simulated *simulation // in place of nodes
	env       []string
	cpus      string // for taskset; CPU 0 if empty
	caFile    string // set if clients use TLS
}

func slotwayPeer(opts options, name, seed string, flags ...string) peer {
	return peer{name: name, filled: map[dataset]bool{}, start: func(listen, admin string) ([]string, error) {
		return append([]string{opts.slotway, "serve", "--seeds", seed, "--listen", listen, "--admin", admin, "--workers", "1"}, flags...), nil
	}}
}

func slotwayOver(opts options, name string, cluster *localcluster.Cluster, flags ...string) peer {
	p := slotwayPeer(opts, name, cluster.Masters()[0].Addr(), flags...)
	p.nodes = cluster.Nodes()
	return p
}

func (s *site) peers(opts options) []peer {
	masters := s.cluster.Masters()
	peers := []peer{slotwayOver(opts, "slotway", s.cluster)}
	if opts.predixy != "" {
		peers = append(peers, peer{name: "predixy", nodes: masters, filled: peers[0].filled, start: func(listen, _ string) ([]string, error) {
			path, err := s.writeSettings("predixy.conf",
				"Bind %s\nWorkerThreads 1\nClusterServerPool {\n  Servers {\n%s  }\n}\n", listen, addressLines("    + %s\n", masters))
			return []string{opts.predixy, path}, err
		}})
	}
	return append(peers,
		peer{name: "twemproxy", nodes: s.standalones, filled: map[dataset]bool{}, start: func(listen, admin string) ([]string, error) {
			path, err := s.writeSettings("nutcracker.yml",
				"bench:\n  listen: %s\n  redis: true\n  servers:\n%s", listen, addressLines("    - %s:1\n", s.standalones))
			host, port, _ := net.SplitHostPort(admin)
			return []string{"nutcracker", "--conf-file", path, "--stats-addr", host, "--stats-port", port}, err
		}},
		peer{name: "direct", nodes: masters, filled: map[dataset]bool{}},
	)
}

func (s *site) writeSettings(name, format, listen, servers string) (path string, err error) {
	path = filepath.Join(s.dir, name)
	return path, os.WriteFile(path, fmt.Appendf(nil, format, listen, servers), 0o600)
}

func addressLines(format string, nodes []*localcluster.Node) string {
	var lines strings.Builder
	for _, node := range nodes {
		fmt.Fprintf(&lines, format, node.Addr())
	}
	return lines.String()
}
