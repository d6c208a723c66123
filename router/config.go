package router

import (
	"strconv"
	"strings"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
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

func init() {
	fanOuts["config|get"] = (*Job).getConfig
	fanOuts["config|set"] = (*Job).setConfig
}

// getConfig gives one master's settings, as a standalone server would have them.
func (j *Job) getConfig(_ *command.Spec, request *resp.Request) resp.Reply {
	reply := j.Do(request)
	if !reply.IsAggregate() {
		return reply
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
			pairs[i] = resp.Bulk(strconv.Itoa(j.router.cluster.Server.Databases))
		}
	}
	return j.pipeline.Identity().Protocol.Map(pairs...)
}

func (j *Job) setConfig(spec *command.Spec, request *resp.Request) resp.Reply {
	for i := 2; i+1 < len(request.Args); i += 2 {
		name := strings.ToLower(string(request.Args[i]))
		if _, perNode := nodeSettings[name]; perNode {
			return resp.Errorf("ERR CONFIG SET %s is not available through slotway: it differs from node to node; send it to that node", name)
		}
	}
	defer j.router.shared.configEdition.Add(1)
	return j.mergeEverywhere(spec, request)
}
