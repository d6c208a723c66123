package proxy

import (
	"cmp"
	"strconv"
	"strings"

	"github.com/slotway/slotway/internal/admin"
	"github.com/slotway/slotway/internal/meter"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/proxy/internal/clusterreport"
	"github.com/slotway/slotway/router"
	"github.com/slotway/slotway/topology"
)

const usualListLength = 10

const proxyHelp = `PROXY <subcommand> [<arg> ...]. Subcommands are:
NODES
    Return a line for each node of the cluster: its role, slots, health and latency.
ROUTE <key>
    Return the slot of <key>, and the nodes that hold it.
HOTKEYS [<count>]
    Return the <count> keys (default: 10, -1 for all) that this proxy's clients used most
    in the last seconds, estimated from samples.
SLOWLOG [GET [<count>]]
    Return the <count> latest commands (default: 10, -1 for all) that took this proxy
    observe.slow_threshold or longer. Entries are made of:
    id, timestamp, time in microseconds, arguments, client address, client name, node.
SLOWLOG LEN
    Return the length of the slow log.
SLOWLOG RESET
    Empty the slow log.
HELP
    Print this help.`

func (*session) help([][]byte) resp.Reply {
	var lines []resp.Reply
	for line := range strings.SplitSeq(proxyHelp, "\n") {
		lines = append(lines, resp.Status(line))
	}
	return resp.Array(lines...)
}

func (s *session) listNodes(j *router.Job, _ [][]byte) resp.Reply {
	if failed := j.AwaitCluster(); failed != nil {
		return failed
	}
	var layout admin.Topology
	reporter := s.worker.server.reporter
	j.Aside(func() { layout = reporter.Layout() })
	return clusterreport.NodeLines(layout)
}

func (s *session) route(j *router.Job, args [][]byte) resp.Reply {
	if failed := j.AwaitCluster(); failed != nil {
		return failed
	}
	slot, cluster := topology.Slot(args[2]), s.worker.router.Cluster()
	master, replicas := s.protocol.Null(), []resp.Reply{}
	if i := cluster.ShardOf(slot); i >= 0 {
		master = resp.Bulk(cmp.Or(cluster.Shards[i].Master.Addr, cluster.Shards[i].Master.ID))
		for _, replica := range cluster.Shards[i].Replicas {
			replicas = append(replicas, resp.Bulk(cmp.Or(replica.Addr, replica.ID)))
		}
	}
	return s.protocol.Map(
		resp.Bulk("slot"), resp.Int(int64(slot)), resp.Bulk("master"), master, resp.Bulk("replicas"), resp.Array(replicas...))
}

func (s *session) hotKeys(j *router.Job, args [][]byte) resp.Reply {
	limit, failed := listLength(args[2:])
	if failed != nil {
		return failed
	}
	var keys []meter.HotKey
	source, sampling := adminSource{s.worker.server}, false
	j.Aside(func() {
		if heat := source.Heat(); heat != nil {
			keys, sampling = heat.HotKeys(limit), true
		}
	})
	if !sampling {
		return resp.Error("ERR keys are not being sampled; set observe.hot_keys")
	}
	entries := make([]resp.Reply, len(keys))
	for i, key := range keys {
		entries[i] = s.protocol.Map(
			resp.Bulk("key"), resp.Bulk(key.Name),
			resp.Bulk("slot"), resp.Int(int64(key.Slot)),
			resp.Bulk("per_second"), resp.Bulk(strconv.FormatFloat(key.Rate, 'f', 1, 64)))
	}
	return resp.Array(entries...)
}

func (s *session) slowLog(_ *router.Job, args [][]byte) resp.Reply {
	log, options := &s.worker.server.slowLog, args[2:]
	switch {
	case len(options) == 0:
	case resp.Is(options[0], "GET"):
		options = options[1:]
	case len(options) == 1 && resp.Is(options[0], "LEN"):
		return resp.Int(int64(len(log.Entries())))
	case len(options) == 1 && resp.Is(options[0], "RESET"):
		log.Reset()
		return resp.OK
	default:
		return resp.Error("ERR PROXY SLOWLOG takes GET [count], LEN or RESET")
	}
	limit, failed := listLength(options)
	if failed != nil {
		return failed
	}
	all := log.Entries()
	entries := make([]resp.Reply, min(limit, len(all)))
	for i := range entries {
		e := &all[i]
		words := make([]resp.Reply, len(e.Args))
		for k, word := range e.Args {
			words[k] = resp.Bulk(word)
		}
		entries[i] = resp.Array(resp.Int(e.ID), resp.Int(e.At.Unix()), resp.Int(e.Took.Microseconds()),
			resp.Array(words...), resp.Bulk(e.Client), resp.Bulk(e.ClientName), resp.Bulk(e.Node))
	}
	return resp.Array(entries...)
}

// listLength reads an optional count, in which -1 means all.
func listLength(options [][]byte) (limit int, failed resp.Reply) {
	const all = 1 << 30
	if len(options) == 0 {
		return usualListLength, nil
	}
	switch count, ok := resp.ParseInt(options[0]); {
	case len(options) > 1:
		return 0, resp.SyntaxError
	case !ok || count < -1:
		return 0, resp.Error("ERR count should be greater than or equal to -1")
	case count == -1:
		return all, nil
	default:
		return int(min(count, all)), nil
	}
}
