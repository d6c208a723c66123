package rights

import (
	"crypto/rand"
	"slices"
	"strings"
	"time"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/core"
	"github.com/slotway/slotway/topology"
)

const (
	noClient = "9223372036854775807"
	// A longer first argument is not one that a rule such as +info|server names.
	longestDetail = 32
)

// probe is an ACL probe: a form of a command that needs the same right and changes nothing,
// so a shared link can carry it. Queueing the command itself inside MULTI would
// not do: it would run if MULTI were denied.
type probe struct {
	requests []*resp.Request
	judged   int // the request whose reply is the verdict

	// sensitive says that the command shows or changes more than its own
	// connection, and so never runs without a verdict.
	sensitive bool
	// note follows a denial that names another command than the client's.
	note string

	// The link that carries it, if not the client's usual one.
	readOnly bool
	adjust   func(*backend.Identity)
}

func probeOf(requests ...*resp.Request) probe { return probe{requests: requests} }

func form(words ...string) probe { return probeOf(resp.Command(words...)) }

func sensitiveForm(words ...string) probe {
	s := form(words...)
	s.sensitive = true
	return s
}

// unsubscribeForm uses RESP2, in which the confirmation is a reply.
func unsubscribeForm(name string) probe {
	s := form(name, "")
	s.adjust = func(identity *backend.Identity) { identity.Protocol = resp.RESP2 }
	return s
}

// proxyForm gives a PROXY subcommand, which no node knows, the right of a command like it.
func proxyForm(words ...string) probe {
	s := sensitiveForm(words...)
	s.note = "this PROXY command needs that right"
	return s
}

// probes is keyed by command.Spec.Name. It covers the commands that may be
// answered without a node having seen them.
var probes = map[string]probe{
	"ping":      form("PING"),
	"echo":      form("ECHO", ""),
	"role":      form("ROLE"),
	"info":      sensitiveForm("INFO"),
	"select":    form("SELECT", "none"),
	"readonly":  {requests: form("READONLY").requests, readOnly: true},
	"readwrite": form("READWRITE"),
	"asking":    probeOf(core.AskingRequest, core.HelloRequest), // the next command ends its effect

	// EXEC ends a transaction even if it is denied.
	"multi":   probeOf(core.MultiRequest, core.ExecRequest),
	"exec":    {requests: []*resp.Request{core.MultiRequest, core.ExecRequest}, judged: 1},
	"discard": form("DISCARD"),
	"unwatch": form("UNWATCH"),

	// A cached script may reach the node as EVAL.
	"evalsha":    form("EVALSHA", strings.Repeat("0", 40), "-1"),
	"evalsha_ro": form("EVALSHA_RO", strings.Repeat("0", 40), "-1"),

	"client|id":            form("CLIENT", "ID"),
	"client|getname":       form("CLIENT", "GETNAME"),
	"client|setname":       form("CLIENT", "SETNAME", ""),
	"client|setinfo":       form("CLIENT", "SETINFO", "LIB-NAME", ""),
	"client|info":          form("CLIENT", "INFO"),
	"client|reply":         form("CLIENT", "REPLY", "ON"),
	"client|no-evict":      form("CLIENT", "NO-EVICT", "OFF"),
	"client|no-touch":      form("CLIENT", "NO-TOUCH", "neither"),
	"client|import-source": {requests: form("CLIENT", "IMPORT-SOURCE", "OFF").requests, adjust: func(identity *backend.Identity) { identity.ImportSource = false }},
	"client|capa":          form("CLIENT", "CAPA", "none"),
	"client|tracking":      form("CLIENT", "TRACKING", "OFF"),
	"client|caching":       form("CLIENT", "CACHING", "YES"),
	"client|getredir":      form("CLIENT", "GETREDIR"),
	"client|trackinginfo":  form("CLIENT", "TRACKINGINFO"),
	"client|list":          sensitiveForm("CLIENT", "LIST", "ID", noClient),
	"client|kill":          sensitiveForm("CLIENT", "KILL", "ID", noClient),
	"client|unblock":       sensitiveForm("CLIENT", "UNBLOCK", noClient),

	"unsubscribe":          unsubscribeForm("UNSUBSCRIBE"),
	"punsubscribe":         unsubscribeForm("PUNSUBSCRIBE"),
	"sunsubscribe":         unsubscribeForm("SUNSUBSCRIBE"),
	"pubsub|channels":      sensitiveForm("PUBSUB", "CHANNELS", ""),
	"pubsub|shardchannels": sensitiveForm("PUBSUB", "SHARDCHANNELS", ""),
	"pubsub|numsub":        sensitiveForm("PUBSUB", "NUMSUB"),
	"pubsub|shardnumsub":   sensitiveForm("PUBSUB", "SHARDNUMSUB"),
	"pubsub|numpat":        sensitiveForm("PUBSUB", "NUMPAT"),

	// What clients send to find out whether they face a cluster. The rest of
	// CLUSTER is refused to everyone.
	"cluster|keyslot": form("CLUSTER", "KEYSLOT", ""),
	"cluster|info":    form("CLUSTER", "INFO"),
	"cluster|nodes":   form("CLUSTER", "NODES"),
	"cluster|slots":   form("CLUSTER", "SLOTS"),
	"cluster|shards":  form("CLUSTER", "SHARDS"),

	"proxy|help":  proxyForm("CLIENT", "HELP"),
	"proxy|nodes": proxyForm("CLUSTER", "NODES"),
	"proxy|route": proxyForm("CLUSTER", "NODES"),
}

var (
	// Any other PROXY subcommand may show other clients' keys, as the slow log does.
	proxyProbe      = proxyForm("SLOWLOG", "GET", "0")
	proxyResetProbe = proxyForm("LATENCY", "RESET", "none")
)

// questionOf names the right that a command needs, unless a node is sure to check it.
func questionOf(spec *command.Spec, args [][]byte) (q question, needed bool) {
	q.name = spec.Name
	switch _, listed := probes[q.name]; {
	case q.name == "info" || q.name == "select":
		if len(args) > 1 && len(args[1]) <= longestDetail {
			q.detail = string(args[1])
		}
	case listed:
	case !strings.HasPrefix(q.name, "proxy"):
		return q, false
	case len(args) > 2 && resp.Is(args[2], "RESET"):
		q.detail = "reset"
	}
	return q, true
}

// probeFor takes a question from questionOf.
func probeFor(q question, cluster *topology.Map) probe {
	s, listed := probes[q.name]
	switch {
	case !listed && q.detail == "":
		return proxyProbe
	case !listed:
		return proxyResetProbe
	case q.detail == "":
	case q.name == "info":
		return sensitiveForm("INFO", q.detail)
	case q.name == "select":
		// On that database's own link, it changes nothing.
		if index, ok := resp.ParseInt([]byte(q.detail)); ok && index >= 0 && index < int64(cluster.Server.Databases) {
			s = form("SELECT", q.detail)
			s.adjust = func(identity *backend.Identity) { *identity = identity.InDatabase(int(index)) }
		}
	}
	return s
}

// send returns the denial, or why no node answered. Nodes test rights before all
// else, so any other reply is a grant.
func (p probe) send(j *core.Job, deadline time.Duration) error {
	identity := j.Pipeline.Identity()
	if p.adjust != nil {
		p.adjust(&identity)
	}
	profile := j.Router.Pool.Acquire(identity)
	defer profile.Release()
	replies, cause := askAnyMaster(j, profile, p.readOnly, deadline, p.requests...)
	if cause != nil {
		return cause
	}
	switch reply := replies[p.judged]; {
	case !core.ExecRefusal(reply).HasCode("NOPERM") && !reply.HasCode("NOAUTH"):
		return nil
	case p.note != "":
		return resp.Errorf("%s (%s)", reply.Text(), p.note).Err()
	default:
		return reply.Err()
	}
}

// withoutValues is the part of a cross-slot command that rights depend on.
func withoutValues(spec *command.Spec, request *resp.Request) *resp.Request {
	if spec.SetsPairs {
		// Only a syntax error keeps it from running: see Release.RoutesMSETEX.
		return resp.NewRequest(append(slices.Clip(request.Args), []byte("NX"), []byte("XX"))...)
	}
	if spec.Name != "mset" {
		return request
	}
	args := slices.Clone(request.Args)
	for i := 2; i < len(args); i += 2 {
		args[i] = nil
	}
	return resp.NewRequest(args...)
}

// onAnyKeys is a command on two slots that a user may run only with the right to
// all keys: no other pattern matches both the empty name and a random one.
func onAnyKeys(spec *command.Spec, request *resp.Request) *resp.Request {
	args := request.Args
	keys := spec.Keys(args, nil)
	if spec.Cross == command.CrossSplit {
		args, keys = args[:2*keys[1]-1], keys[:2]
	}
	args = slices.Clone(args)
	var random []byte
	for topology.Slot(random) == topology.Slot(nil) {
		random = []byte(rand.Text())
	}
	for _, key := range keys {
		args[key] = random
	}
	args[keys[0]] = nil
	return withoutValues(spec, resp.NewRequest(args...))
}
