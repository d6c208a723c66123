package localcluster

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/slotway/slotway/internal/clusternodes"
)

const (
	nodeDirFormat = "shard%05d-node%03d"
	nodesFile     = "nodes.conf"
	// formedFile marks a data folder whose cluster was completely set up.
	formedFile = "formed"
)

// lockDataDir creates the folder if need be, and keeps other processes out of
// it until the returned file, named by its absolute path, is closed.
func lockDataDir(dir string) (*os.File, error) {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return nil, err
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, fmt.Errorf("create the data folder: %w", err)
	}
	file, err := os.Open(dir)
	if err != nil {
		return nil, err
	}
	if err := syscall.Flock(int(file.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); err != nil {
		_ = file.Close()
		if errors.Is(err, syscall.EWOULDBLOCK) {
			return nil, fmt.Errorf("the data folder %s is in use by another cluster", dir)
		}
		return nil, fmt.Errorf("lock the data folder %s: %w", dir, err)
	}
	return file, nil
}

// savedNodes lists the node folders in dir, shard by shard.
func savedNodes(dir string) (shards [][]string, nextShard int, err error) {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, 0, err
	}
	for _, entry := range entries {
		var shard, node int
		if _, err := fmt.Sscanf(entry.Name(), nodeDirFormat, &shard, &node); err != nil ||
			entry.Name() != fmt.Sprintf(nodeDirFormat, shard, node) {
			continue
		}
		if shard >= nextShard {
			shards, nextShard = append(shards, nil), shard+1
		}
		shards[len(shards)-1] = append(shards[len(shards)-1], entry.Name())
	}
	return shards, nextShard, nil
}

// readdress rewrites the stopped nodes' saved views to the ports that they now
// have, since their old ones may belong to someone else.
func readdress(nodes []*Node) error {
	saved := make(map[*Node][]string)
	addrs := make(map[string]string)
	for _, n := range nodes {
		text, err := os.ReadFile(filepath.Join(n.dir, nodesFile))
		if err != nil {
			return err
		}
		saved[n] = strings.Split(string(text), "\n")
		addrs[clusternodes.Myself(string(text)).ID] = fmt.Sprintf("%s:%d@%d", n.host, n.claim.port, n.claim.port+busOffset)
	}
	for n, lines := range saved {
		var text strings.Builder
		for _, line := range lines {
			fields := strings.Fields(line)
			if node, err := clusternodes.ParseLine(line); err == nil {
				addr, known := addrs[node.ID]
				if !known {
					continue
				}
				// A hostname and further attributes may follow the address.
				attributes := strings.Split(fields[1], ",")
				fields[1] = strings.Join(slices.Replace(attributes, 0, 1, addr), ",")
			}
			if len(fields) > 0 {
				text.WriteString(strings.Join(fields, " ") + "\n")
			}
		}
		path := filepath.Join(n.dir, nodesFile)
		if err := os.WriteFile(path+".new", []byte(text.String()), 0o600); err != nil {
			return err
		}
		if err := os.Rename(path+".new", path); err != nil {
			return err
		}
	}
	return nil
}
