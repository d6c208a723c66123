package localcluster

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"time"
)

// site is what the servers of one cluster share: settings, a folder and a
// watchdog.
type site struct {
	opts          Options
	clustered     bool
	program       program
	shardPrograms map[int]program
	tls           *tls.Config
	dir           string
	lock          *os.File // on a data folder
	watchdog      *watchdog

	mu     sync.Mutex
	nodes  []*Node // all that were ever made
	closed bool
}

func openSite(ctx context.Context, opts Options, clustered bool) (s *site, err error) {
	if err := opts.fillDefaults(); err != nil {
		return nil, err
	}
	s = &site{opts: opts, clustered: clustered}
	if s.program, err = findProgram(ctx, opts.Program); err != nil {
		return nil, err
	}
	s.shardPrograms = map[int]program{}
	for shard, name := range opts.ShardPrograms {
		if s.shardPrograms[shard], err = findProgram(ctx, name); err != nil {
			return nil, err
		}
	}
	if s.tls, err = opts.clientTLS(); err != nil {
		return nil, err
	}
	if opts.Dir != "" {
		if s.lock, err = lockDataDir(opts.Dir); err != nil {
			return nil, err
		}
		s.dir = s.lock.Name()
		if s.watchdog, err = startWatchdog(""); err != nil {
			return nil, errors.Join(err, s.lock.Close())
		}
		return s, nil
	}
	if s.dir, err = os.MkdirTemp("", "slotway-cluster-"); err != nil {
		return nil, err
	}
	if s.watchdog, err = startWatchdog(s.dir); err != nil {
		return nil, errors.Join(err, os.Remove(s.dir))
	}
	return s, nil
}

// newNode gives a node its folder and port, without starting it.
func (s *site) newNode(name string) (*Node, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return nil, errors.New("the cluster is closed")
	}
	n := &Node{site: s, dir: filepath.Join(s.dir, name), host: s.opts.Host, program: s.program}
	err := os.MkdirAll(n.dir, 0o700)
	if err != nil {
		return nil, err
	}
	if n.claim, err = claimPort(n.host); err != nil {
		return nil, err
	}
	s.nodes = append(s.nodes, n)
	return n, nil
}

func (s *site) close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return nil
	}
	s.closed = true
	for _, n := range s.nodes {
		n.retire()
	}
	err := s.watchdog.trigger()
	if s.lock != nil {
		err = errors.Join(err, s.lock.Close())
	}
	return err
}

// each calls do for all nodes at once.
func each(nodes []*Node, do func(*Node) error) error {
	errs := make([]error, len(nodes))
	var wg sync.WaitGroup
	for i, n := range nodes {
		wg.Go(func() {
			if err := do(n); err != nil {
				errs[i] = fmt.Errorf("%s: %w", n.Addr(), err)
			}
		})
	}
	wg.Wait()
	return errors.Join(errs...)
}

// patience bounds every wait, so that a context without a deadline cannot hang.
const patience = 90 * time.Second

// poll calls check until it returns nil; on giving up it reports check's last
// complaint.
func poll(ctx context.Context, check func() error) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for pause := time.Millisecond; ; pause = min(2*pause, 50*time.Millisecond) {
		err := check()
		if err == nil {
			return nil
		}
		select {
		case <-ctx.Done():
			return fmt.Errorf("%w: %w", ctx.Err(), err)
		case <-time.After(pause):
		}
	}
}
