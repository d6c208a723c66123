package admin

import (
	"runtime"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/slotway/slotway/internal/build"
	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/meter"
)

// Counters is the sum of all workers' counts at one moment.
type Counters struct {
	meter.Meter
	// Nodes has the nodes of the current map, by address.
	Nodes map[string]*NodeCounters

	Clients, ClientLimit, BlockedClients, Connections int64
	Leases, LeaseLimit                                int64
	BufferedBytes, BufferLimit                        int64

	// MapAge counts from the proxy's start until there is a map.
	MapAge                     time.Duration
	Refreshes, FailedRefreshes uint64
	UnservedSlots              int
}

// NodeCounters is one node's part of Counters.
type NodeCounters struct {
	meter.Node
	ID, Role     string
	Slots, Links int
	// Troubled is set if the cluster, or lately a link, has found fault with the node.
	Troubled bool
}

// family is a metric's name and meaning.
type family struct {
	*prometheus.Desc
	kind prometheus.ValueType
}

func newFamily(kind prometheus.ValueType, name, help string, labels ...string) family {
	return family{prometheus.NewDesc("slotway_"+name, help, labels, nil), kind}
}

const (
	counter   = prometheus.CounterValue
	gauge     = prometheus.GaugeValue
	histogram = prometheus.UntypedValue
)

var (
	buildInfo = newFamily(gauge, "build_info", "Always 1; the labels name the build.", "version", "go_version")
	ready     = newFamily(gauge, "ready", "1 while /readyz succeeds.")

	commands        = newFamily(counter, "commands_total", "Commands received from clients.", "command")
	commandErrors   = newFamily(counter, "command_errors_total", "Error replies to clients.", "command", "code")
	commandDuration = newFamily(histogram, "command_duration_seconds", "Time from a command's dispatch to its reply.", "command")
	crossSlot       = newFamily(counter, "cross_slot_commands_total", "Commands and transactions whose keys span slots.", "kind")
	holdingKeys     = newFamily(counter, "holding_keys_left_total", "Moves across slots that may have left their holding key behind.")
	redirects       = newFamily(counter, "redirects_total", "Redirects from nodes.", "kind")
	retries         = newFamily(counter, "retries_total", "Attempts that failed and could be repeated, other than redirects.", "kind")

	nodeInfo     = newFamily(gauge, "node_info", "Always 1; the labels describe a node.", "node", "id", "role")
	nodeUp       = newFamily(gauge, "node_up", "0 if the cluster, or lately a link, has found fault with the node.", "node")
	nodeSlots    = newFamily(gauge, "node_slots", "Slots that the node owns.", "node")
	nodeCommands = newFamily(counter, "node_commands_total", "Requests that ended on the node.", "node")
	nodeErrors   = newFamily(counter, "node_errors_total", "Requests that the node failed.", "node", "kind")
	nodeDuration = newFamily(histogram, "node_duration_seconds", "Time from sending a request to the node to its end.", "node")
	links        = newFamily(gauge, "links", "Open shared connections to the node.", "node")

	clients        = newFamily(gauge, "clients", "Connected clients.")
	clientLimit    = newFamily(gauge, "clients_limit", "The setting limits.clients.")
	blockedClients = newFamily(gauge, "blocked_clients", "Clients that wait in a blocking command.")
	connections    = newFamily(counter, "connections_total", "Client connections accepted.")
	leases         = newFamily(gauge, "leases", "Private connections to nodes.")
	leaseLimit     = newFamily(gauge, "leases_limit", "The setting limits.leases.")
	buffered       = newFamily(gauge, "buffered_bytes", "Size of the buffers that hold requests and replies.")
	bufferLimit    = newFamily(gauge, "buffered_limit_bytes", "The setting limits.total_buffer.")

	mapAge        = newFamily(gauge, "topology_age_seconds", "Time since a node last confirmed the slot map.")
	refreshes     = newFamily(counter, "topology_refreshes_total", "Refreshes of the slot map.", "result")
	unservedSlots = newFamily(gauge, "topology_unserved_slots", "Slots with no master, or a failed one.")
)

// collector exposes a Source. It describes nothing beforehand, since the
// registry has no other metric of these names.
type collector struct{ source Source }

func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(metrics chan<- prometheus.Metric) {
	out, counters := exposition(metrics), c.source.Counters()
	out.value(buildInfo, 1, build.Version(), runtime.Version())
	out.truth(ready, c.source.Ready() == nil)

	for id, counts := range counters.Commands {
		if counts != nil {
			out.command(command.Name(id), counts)
		}
	}
	out.command("unknown", &counters.Unknown)
	out.byKind(crossSlot, meter.CrossSlotNames[:], counters.CrossSlots[:])
	out.value(holdingKeys, float64(counters.HoldingKeysLeft))
	out.byKind(redirects, meter.RedirectNames[:], counters.Redirects[:])
	out.byKind(retries, meter.RetryNames[:], counters.Retries[:])
	for addr, node := range counters.Nodes {
		out.node(addr, node)
	}

	out.value(clients, float64(counters.Clients))
	out.value(clientLimit, float64(counters.ClientLimit))
	out.value(blockedClients, float64(counters.BlockedClients))
	out.value(connections, float64(counters.Connections))
	out.value(leases, float64(counters.Leases))
	out.value(leaseLimit, float64(counters.LeaseLimit))
	out.value(buffered, float64(counters.BufferedBytes))
	out.value(bufferLimit, float64(counters.BufferLimit))

	out.value(mapAge, counters.MapAge.Seconds())
	out.value(refreshes, float64(counters.Refreshes-counters.FailedRefreshes), "success")
	out.value(refreshes, float64(counters.FailedRefreshes), "failure")
	out.value(unservedSlots, float64(counters.UnservedSlots))
}

type exposition chan<- prometheus.Metric

func (out exposition) command(name string, counts *meter.Command) {
	out.value(commands, float64(counts.Received), name)
	if latency := counts.Latency.Distribution(); latency.Count > 0 {
		out.durations(commandDuration, latency, name)
	}
	// Every code starts at 0 for "unknown", so that sums over commands always exist.
	for code, count := range counts.Errors {
		if count > 0 || name == "unknown" {
			out.value(commandErrors, float64(count), name, meter.ErrorCodes[code])
		}
	}
}

func (out exposition) node(addr string, node *NodeCounters) {
	latency := node.Latency.Distribution()
	out.value(nodeInfo, 1, addr, node.ID, node.Role)
	out.truth(nodeUp, !node.Troubled, addr)
	out.value(nodeSlots, float64(node.Slots), addr)
	out.value(nodeCommands, float64(latency.Count), addr)
	out.byKind(nodeErrors, meter.FaultNames[:], node.Faults[:], addr)
	out.durations(nodeDuration, latency, addr)
	out.value(links, float64(node.Links), addr)
}

func (out exposition) byKind(f family, kinds []string, counts []uint64, labels ...string) {
	for i, kind := range kinds {
		out.value(f, float64(counts[i]), append(labels, kind)...)
	}
}

func (out exposition) truth(f family, yes bool, labels ...string) {
	value := 0.0
	if yes {
		value = 1
	}
	out.value(f, value, labels...)
}

// value leaves out a series whose labels, which nodes may choose, are not UTF-8.
func (out exposition) value(f family, value float64, labels ...string) {
	if metric, err := prometheus.NewConstMetric(f.Desc, f.kind, value, labels...); err == nil {
		out <- metric
	}
}

func (out exposition) durations(f family, d meter.Distribution, label string) {
	buckets := make(map[float64]uint64, len(meter.Bounds))
	var sum uint64
	for i, bound := range meter.Bounds {
		sum += d.Buckets[i]
		buckets[bound.Seconds()] = sum
	}
	if metric, err := prometheus.NewConstHistogram(f.Desc, d.Count, d.Seconds, buckets, label); err == nil {
		out <- metric
	}
}
