package main

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"path/filepath"
	"strconv"
	"time"

	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/internal/resp"
)

// scaleContests compares slotway with itself; each contest's first peer is its baseline.
func (s *site) scaleContests(ctx context.Context, opts options) ([]contest, error) {
	features, err := s.featurePeers(ctx, opts)
	if err != nil {
		return nil, err
	}
	var sizes []peer
	for _, masters := range []int{3, 1000} {
		simulated, err := simulate(masters, smallValues.value())
		if err != nil {
			return nil, err
		}
		s.closers = append(s.closers, simulated.close)
		p := slotwayPeer(opts, thousands(float64(masters))+" simulated nodes", simulated.listeners[0].Addr().String())
		p.simulated = simulated
		sizes = append(sizes, p)
	}
	oneSlot := gets("GET, pipeline 16, one hash tag", 50, 16, 480_000)
	oneSlot.data.prefix = "{tag}"
	scattered := gets(pipelinedBy16.name, 50, 16, 160_000)
	return []contest{
		{[]load{unpipelined, pipelinedBy16}, features},
		{[]load{transactions, fanOut}, features[:1]},
		{[]load{oneClient, oneSlot, scattered}, sizes},
	}, nil
}

func (s *site) featurePeers(ctx context.Context, opts options) ([]peer, error) {
	cert, key := filepath.Join(s.dir, "cert.pem"), filepath.Join(s.dir, "key.pem")
	if output, err := exec.CommandContext(ctx, "openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes",
		"-subj", "/CN=bench", "-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", cert).CombinedOutput(); err != nil {
		return nil, fmt.Errorf("openssl: %w: %s", err, output)
	}
	secured, err := s.startCluster(ctx, localcluster.Options{
		Shards: shards, TLS: &localcluster.TLSFiles{Cert: cert, Key: key, CA: cert}, Args: []string{"--tls-auth-clients", "no"},
	})
	if err != nil {
		return nil, err
	}
	replicated, err := s.startCluster(ctx, localcluster.Options{Shards: shards, Replicas: 1})
	if err != nil {
		return nil, err
	}

	clientTLS := slotwayOver(opts, "TLS to clients", s.cluster)
	clientTLS.caFile, clientTLS.env = cert, []string{"SLOTWAY_TLS_CERT_FILE=" + cert, "SLOTWAY_TLS_KEY_FILE=" + key}
	nodeTLS := slotwayOver(opts, "TLS to nodes", secured)
	nodeTLS.env = []string{"SLOTWAY_BACKEND_TLS_ENABLED=true", "SLOTWAY_BACKEND_TLS_CA_FILE=" + cert}
	twoWorkers := slotwayOver(opts, "2 workers, on both CPUs", s.cluster, "--workers", "2")
	twoWorkers.cpus = "0,1"
	return []peer{
		slotwayOver(opts, "default", s.cluster), clientTLS, nodeTLS,
		slotwayOver(opts, "replica reads", replicated, "--read-from", "prefer-replica"), twoWorkers,
	}, nil
}

// footprint reports resident memory and node connections, with few idle clients and with many.
func (s *site) footprint(ctx context.Context, opts options) (string, error) {
	const few, many, settle = 100, 10_000, 12 * time.Second
	p := slotwayOver(opts, "", s.cluster, "--workers", "2")
	p.cpus = "0,1"
	proxy, err := startProxy(ctx, p)
	if err != nil {
		return "", err
	}
	defer proxy.stop()

	// One key on each shard.
	request, want := resp.Command("EXISTS", "a", "b", "c").Frame, resp.Int(0)
	report := "| Idle clients, 2 workers | Resident MB | Node connections |\n|--:|--:|--:|\n"
	var resident []float64
	for _, step := range []struct{ added, total int }{{few, few}, {many - few, many}} {
		clients, dialErr := proxy.dialMany(step.added, request, want)
		defer closeAll(clients)
		time.Sleep(settle)
		megabytes, err := proxy.megabytes("VmRSS")
		if err = errors.Join(dialErr, err); err != nil {
			return "", err
		}
		connections := 0
		for _, node := range p.nodes {
			count, _ := strconv.Atoi(node.Client().InfoMap(ctx, "clients").Item("Clients", "connected_clients"))
			connections += count - int(node.Client().PoolStats().TotalConns)
		}
		resident = append(resident, megabytes)
		report += fmt.Sprintf("| %s | %.1f | %d |\n", thousands(float64(step.total)), megabytes, connections)
	}
	return report + fmt.Sprintf("\nThat is %.2f KB per idle client.\n", (resident[1]-resident[0])*1024/(many-few)), nil
}
