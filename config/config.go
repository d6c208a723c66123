// Package config defines slotway's settings, and loads and validates them.
//
// A setting's name is its path of koanf tags, such as backend.tls.ca_file.
package config

import (
	"math"
	"time"
)

// Config holds every setting. Start from Default or Load: the zero value is
// not valid. Printing a Config, or a part of one, shows no secret.
type Config struct {
	// Seeds are the host:port addresses of cluster nodes; one reachable seed is
	// enough. Load also takes redis:// and rediss:// URLs, and moves their
	// credentials and scheme into Backend.
	Seeds []string `koanf:"seeds"`
	// Listen is where clients connect: host:port or unix:/path.
	Listen []string `koanf:"listen"`
	// SocketMode is the permissions of Listen's Unix sockets in octal, such as
	// "660". Empty leaves them to the umask.
	SocketMode string `koanf:"socket_mode"`
	// Admin is the host:port that serves metrics, probes and the status page, or "off".
	Admin string `koanf:"admin"`
	// ReadFrom chooses the nodes that answer read-only commands.
	ReadFrom ReadFrom `koanf:"read_from"`
	// CrossSlot chooses which commands may name keys of several slots.
	CrossSlot CrossSlot `koanf:"cross_slot"`
	// Timeout is one command's whole budget, retries included. A blocking
	// command's own wait does not count.
	Timeout time.Duration `koanf:"timeout"`
	// Workers is the number of event loops; 0 means the CPUs the container allows.
	Workers int `koanf:"workers"`
	// Zone is the proxy's availability zone, which ReadNearest prefers.
	Zone string `koanf:"zone"`
	// Transport chooses how sockets are driven.
	Transport Transport `koanf:"transport"`
	// Backend says how to reach the cluster's nodes.
	Backend Backend `koanf:"backend"`
	// TLS secures client connections.
	TLS ListenerTLS `koanf:"tls"`
	// Auth says how clients log in.
	Auth Auth `koanf:"auth"`
	// Commands restricts what clients may run.
	Commands Commands `koanf:"commands"`
	// Limits bounds what clients may consume.
	Limits Limits `koanf:"limits"`
	// ProxyProtocol lets load balancers pass on their clients' addresses.
	ProxyProtocol ProxyProtocol `koanf:"proxy_protocol"`
	// Drain times a graceful shutdown.
	Drain Drain `koanf:"drain"`
	// Observe controls what the proxy records and shows.
	Observe Observe `koanf:"observe"`
	// Log controls the log.
	Log Log `koanf:"log"`
}

// ReadFrom is a policy for choosing the node that answers a read.
type ReadFrom string

// The read policies.
const (
	ReadMaster        ReadFrom = "master"         // always the master
	ReadPreferReplica ReadFrom = "prefer-replica" // a replica, or the master if none is usable
	ReadReplica       ReadFrom = "replica"        // replicas only
	ReadAny           ReadFrom = "any"            // the master and its replicas alike
	ReadNearest       ReadFrom = "nearest"        // the proxy's zone, then the lowest latency
)

// CrossSlot is a policy for commands whose keys span slots.
type CrossSlot string

// The cross-slot policies, each allowing more than the one before.
const (
	CrossSlotStrict  CrossSlot = "strict"  // refuse them all
	CrossSlotSplit   CrossSlot = "split"   // allow those that split by slot or change at most one key
	CrossSlotEmulate CrossSlot = "emulate" // also allow moves and transactions, without atomicity
)

// Transport is a way of driving sockets.
type Transport string

// The transports.
const (
	TransportAuto       Transport = "auto"       // epoll on Linux, goroutines elsewhere and for TLS
	TransportGoroutines Transport = "goroutines" // goroutines everywhere
)

// AuthMode says whose rights a client has.
type AuthMode string

// The authentication modes.
const (
	AuthPassthrough AuthMode = "passthrough" // those of the cluster user it logs in as
	AuthProxy       AuthMode = "proxy"       // those of Backend.Username
)

// Backend says how to reach the cluster's nodes.
type Backend struct {
	// Username is the cluster user for discovery and, under AuthProxy, for
	// clients. Empty means the default user.
	Username string `koanf:"username"`
	// Password is that user's password.
	Password string `koanf:"password" json:"-"`
	// PasswordFile names a file that Load reads into Password.
	PasswordFile string `koanf:"password_file"`
	// ConnectTimeout bounds connecting to a node, TLS handshake included.
	ConnectTimeout time.Duration `koanf:"connect_timeout"`
	// RefreshInterval is the time between routine refreshes of the slot map.
	RefreshInterval time.Duration `koanf:"refresh_interval"`
	// AddressMap replaces addresses that nodes announce with ones the proxy can
	// reach. An entry is "announced=reachable", each side a host or host:port.
	AddressMap []string `koanf:"address_map"`
	// TLS secures node connections.
	TLS BackendTLS `koanf:"tls"`
}

// BackendTLS secures node connections. Its files are reloaded when they change.
type BackendTLS struct {
	// Enabled turns TLS on. The other fields require it.
	Enabled bool `koanf:"enabled"`
	// CAFile holds the PEM authorities that sign nodes' certificates. Empty means the system's.
	CAFile string `koanf:"ca_file"`
	// CertFile holds the PEM certificate shown to nodes that ask for one.
	CertFile string `koanf:"cert_file"`
	// KeyFile holds CertFile's PEM private key.
	KeyFile string `koanf:"key_file"`
	// ServerName is the name that nodes' certificates must carry. Empty means
	// each node's host, before AddressMap applies.
	ServerName string `koanf:"server_name"`
	// InsecureSkipVerify accepts any certificate from a node.
	InsecureSkipVerify bool `koanf:"insecure_skip_verify"`
}

// ListenerTLS secures client connections. Its files are reloaded when they change.
type ListenerTLS struct {
	// CertFile holds the proxy's PEM certificate. Setting it turns TLS on.
	CertFile string `koanf:"cert_file"`
	// KeyFile holds CertFile's PEM private key.
	KeyFile string `koanf:"key_file"`
	// ClientCAFile, if set, requires clients to show a certificate signed by
	// one of the PEM authorities in it.
	ClientCAFile string `koanf:"client_ca_file"`
}

// Auth says how clients log in.
type Auth struct {
	// Mode says whose rights a client has.
	Mode AuthMode `koanf:"mode"`
	// Password is what clients must give under AuthProxy.
	Password string `koanf:"password" json:"-"`
	// PasswordFile names a file that Load reads into Password.
	PasswordFile string `koanf:"password_file"`
	// AllowOpen permits AuthProxy on a non-loopback address with no Password.
	AllowOpen bool `koanf:"allow_open"`
}

// Commands restricts what clients may run.
type Commands struct {
	// Deny lists commands to refuse.
	Deny []string `koanf:"deny"`
	// AllowDebug lets DEBUG through.
	AllowDebug bool `koanf:"allow_debug"`
}

// Limits bounds what clients may consume.
type Limits struct {
	// Clients is the most client connections at once.
	Clients int `koanf:"clients"`
	// ArgumentSize is the largest argument of a command.
	ArgumentSize Size `koanf:"argument_size"`
	// Arguments is the most arguments in a command.
	Arguments int `koanf:"arguments"`
	// ClientBuffer bounds one client's unprocessed input plus unread replies.
	ClientBuffer Size `koanf:"client_buffer"`
	// TotalBuffer bounds the same over all clients.
	TotalBuffer Size `koanf:"total_buffer"`
	// SubscriberBacklog bounds the messages that one subscriber has not read.
	SubscriberBacklog Size `koanf:"subscriber_backlog"`
	// Leases is the most private node connections at once.
	Leases int `koanf:"leases"`
	// GatherSize bounds the data gathered for one cross-slot command.
	GatherSize Size `koanf:"gather_size"`
	// ScriptCache bounds the script bodies that the proxy remembers.
	ScriptCache Size `koanf:"script_cache"`
	// IdleTimeout closes a client that is silent for this long; 0 means never.
	IdleTimeout time.Duration `koanf:"idle_timeout"`
	// HandshakeTimeout bounds a new client's TLS handshake, PROXY header and login.
	HandshakeTimeout time.Duration `koanf:"handshake_timeout"`
}

// ProxyProtocol lets load balancers pass on their clients' addresses.
type ProxyProtocol struct {
	// Trusted lists the IP addresses and CIDR ranges that may send a PROXY header.
	Trusted []string `koanf:"trusted"`
}

// Drain times a graceful shutdown.
type Drain struct {
	// Delay is how long the proxy reports unready while it still accepts clients.
	Delay time.Duration `koanf:"delay"`
	// Timeout is how long it then has to answer the commands that it has taken.
	Timeout time.Duration `koanf:"timeout"`
}

// Observe controls what the proxy records and shows.
type Observe struct {
	// HotKeys samples the busiest keys and slots.
	HotKeys bool `koanf:"hot_keys"`
	// SlowThreshold is the latency from which a command enters the slow log.
	SlowThreshold time.Duration `koanf:"slow_threshold"`
	// Pprof serves Go's profiles on the admin address.
	Pprof bool `koanf:"pprof"`
	// Token is what an admin visitor must give to see key names. Without one,
	// only visitors on loopback see them.
	Token string `koanf:"token" json:"-"`
	// TokenFile names a file that Load reads into Token.
	TokenFile string `koanf:"token_file"`
}

// Log controls the log.
type Log struct {
	// Level is the least severe level written: trace, debug, info, warn, error or off.
	Level string `koanf:"level"`
	// Format is text or json.
	Format string `koanf:"format"`
}

// Size is a number of bytes.
type Size int64

const (
	kb Size = 1 << (10 * (iota + 1))
	mb
	gb
	tb
)

// Default returns the default settings. They lack only Seeds to be valid.
func Default() Config {
	return Config{
		Listen:    []string{"127.0.0.1:6379"},
		Admin:     "127.0.0.1:9379",
		ReadFrom:  ReadMaster,
		CrossSlot: CrossSlotSplit,
		Timeout:   5 * time.Second,
		Transport: TransportAuto,
		Backend:   Backend{ConnectTimeout: time.Second, RefreshInterval: 5 * time.Second},
		Auth:      Auth{Mode: AuthPassthrough},
		Limits: Limits{
			Clients:           20000,
			ArgumentSize:      512 * mb,
			Arguments:         math.MaxInt32,
			ClientBuffer:      gb,
			TotalBuffer:       4 * gb,
			SubscriberBacklog: 32 * mb,
			Leases:            10000,
			GatherSize:        64 * mb,
			ScriptCache:       32 * mb,
			HandshakeTimeout:  10 * time.Second,
		},
		Drain:   Drain{Timeout: 25 * time.Second},
		Observe: Observe{HotKeys: true, SlowThreshold: 10 * time.Millisecond},
		Log:     Log{Level: "info", Format: "text"},
	}
}
