package fanout

import (
	"strconv"
	"strings"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/core"
)

// nodeSettings say where one node is or whom it follows. They mean nothing for
// the whole, so CONFIG GET shows these values, and CONFIG SET refuses them.
var nodeSettings = map[string]string{
	"bind": "", "port": "0", "tls-port": "0", "unixsocket": "", "replicaof": "", "slaveof": "",
	"cluster-port": "0", "cluster-announce-ip": "", "cluster-announce-hostname": "", "cluster-announce-human-nodename": "",
	"cluster-announce-port": "0", "cluster-announce-tls-port": "0", "cluster-announce-bus-port": "0",
	"cluster-announce-client-ipv4": "", "cluster-announce-client-ipv6": "",
	"cluster-announce-client-port": "0", "cluster-announce-client-tls-port": "0",
	"replica-announce-ip": "", "replica-announce-port": "0", "slave-announce-ip": "", "slave-announce-port": "0",
}

// ConfigGet gives one master's settings, as a standalone server would have them.
func ConfigGet(j *core.Job, _ *command.Spec, request *resp.Request) (resp.Reply, error) {
	reply, err := j.Do(request)
	if !reply.IsAggregate() {
		return reply, err
	}
	pairs := reply.Elements()
	for i := 1; i < len(pairs); i += 2 {
		name := strings.ToLower(string(pairs[i-1].Text()))
		switch value, hidden := nodeSettings[name]; {
		case hidden:
			pairs[i] = resp.Bulk(value)
		case name == "cluster-enabled":
			pairs[i] = resp.Bulk("no")
		case name == "databases":
			pairs[i] = resp.Bulk(strconv.Itoa(j.Router.Cluster.Server.Databases))
		}
	}
	return j.Protocol().Map(pairs...), nil
}

// ConfigSet changes every node.
func ConfigSet(j *core.Job, spec *command.Spec, request *resp.Request) (resp.Reply, error) {
	for i := 2; i+1 < len(request.Args); i += 2 {
		name := strings.ToLower(string(request.Args[i]))
		if _, perNode := nodeSettings[name]; perNode {
			return resp.Errorf("ERR CONFIG SET %s is not available through slotway: it differs from node to node; send it to that node", name).Result()
		}
	}
	defer j.Router.Shared.ConfigChanges.Add(1)
	return Merged(j, spec, request)
}
