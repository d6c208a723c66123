package proxy

import (
	"slices"
	"strings"

	"github.com/hashicorp/go-hclog"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/topology"
)

// Clients that find out by themselves whether they face a cluster look for this wording.
var notACluster = resp.Error("ERR This instance has cluster support disabled")

func (s *session) keySlot(args [][]byte) resp.Reply {
	if !s.worker.release().HashesKeysStandalone() {
		return notACluster
	}
	return resp.Int(int64(topology.Slot(args[2])))
}

// forbids returns why the settings refuse a command, or "".
func (w *worker) forbids(spec *command.Spec) (reason string) {
	container, _, _ := strings.Cut(spec.Name, "|")
	switch {
	case slices.ContainsFunc(w.settings.Commands.Deny, func(name string) bool {
		return strings.EqualFold(name, spec.Name) || strings.EqualFold(name, container)
	}):
		return "commands.deny lists it"
	case container == "debug" && !w.settings.Commands.AllowDebug:
		return "it can crash or stall every master; set commands.allow_debug to let it through"
	}
	return ""
}

// reportUnknownDenials warns of the names in commands.deny that deny nothing,
// which are likely to be misspelt.
func reportUnknownDenials(log hclog.Logger, denied []string, table *command.Table) {
	specs := table.All()
	for _, name := range denied {
		if !slices.ContainsFunc(specs, func(spec *command.Spec) bool { return strings.EqualFold(name, spec.Name) }) {
			log.Warn("commands.deny lists a command that the cluster does not have", "command", name)
		}
	}
}
