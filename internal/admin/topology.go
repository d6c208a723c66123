package admin

// Topology is the document at /topology. Its lists are never null.
type Topology struct {
	// Server is the software's name and version, or empty before the first map.
	Server     string  `json:"server"`
	AgeSeconds float64 `json:"age_seconds"`
	// Error is why the latest refresh failed.
	Error      string      `json:"error,omitempty"`
	Shards     []Shard     `json:"shards"`
	Spare      []Node      `json:"spare"`
	Migrations []Migration `json:"migrations"`
}

// Shard is a master that owns slots, and its replicas.
type Shard struct {
	// Slots lists the first and last slot of each range.
	Slots    [][2]int `json:"slots"`
	Master   Node     `json:"master"`
	Replicas []Node   `json:"replicas"`
}

// Health is the state of a node.
type Health string

// The states.
const (
	Fit     Health = "ok"
	Unfit   Health = "unfit"   // silent, loading, in another role, or cut off from its master
	Failed  Health = "failed"  // the cluster has agreed that it is down
	Unknown Health = "unknown" // it has answered no probe
)

// Node is one server.
type Node struct {
	ID      string `json:"id"`
	Address string `json:"address"`
	Zone    string `json:"zone,omitempty"`
	Health  Health `json:"health"`
	// LatencySeconds is a probe's smoothed round trip.
	LatencySeconds float64 `json:"latency_seconds,omitempty"`
}

// Migration is a slot on its way between two masters, which are given by ID.
type Migration struct {
	Slot int    `json:"slot"`
	From string `json:"from"`
	To   string `json:"to"`
}
