package keyspace

import (
	"flag"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/internal/command"
)

var update = flag.Bool("update", false, "rewrite docs/commands.md")

const commandsIntro = `# Commands

<!-- Generated from the command table: go test ./test/keyspace -run CommandsPage -update -->

Every command of Redis 7.0, with where it runs and how it differs from one Redis. The proxy loads its table from the cluster, so commands of modules and later servers need no release: one with keys goes to their master, a read without keys goes to any master, and any other is refused. See also [Modules](keyspace.md#modules).

"Across slots" is the least ` + "`cross_slot`" + ` mode in which the keys may span slots; see [cross-slot.md](cross-slot.md). Where it is empty, they must share a slot. A refused command gets ` + "`ERR … is not available through slotway:`" + ` and the reason.

| Command | Runs on | Across slots | Difference from one Redis |
|---|---|---|---|
`

const (
	inKeyspace     = " See [keyspace.md](keyspace.md)."
	inScripts      = " See [scripts.md](scripts.md)."
	inTransactions = " See [transactions.md](transactions.md)."
	inBlocking     = " See [blocking.md](blocking.md)."
	inPubSub       = " See [pubsub.md](pubsub.md)."
	inClients      = " See [clients.md](clients.md)."

	theProxy    = "the proxy"
	everyMaster = "every master"
)

// note adds what the table does not say. Only a Handled command needs runsOn.
type note struct{ runsOn, difference string }

// notes is keyed by names separated by spaces; "cluster|*" covers the subcommands not named.
var notes = map[string]note{
	"echo quit reset auth hello":        {theProxy, ""},
	"ping":                              {theProxy, "Answers even while a node is down."},
	"select":                            {theProxy, "Only database 0, unless the cluster has more."},
	"move":                              {"", "Fails unless the cluster has several databases."},
	"copy":                              {"", "DB must be 0, unless the cluster has more. Not atomic across slots."},
	"readonly readwrite":                {theProxy, "Turns this client's reads from replicas on or off."},
	"asking cluster|*":                  {theProxy, "None: the error of a server without cluster support."},
	"role":                              {theProxy, "Always a master without replicas."},
	"client|*":                          {theProxy, "Concerns this proxy's clients only." + inClients},
	"client|tracking":                   {everyMaster, "Also invalidates when a node connection or a slot is lost." + inClients},
	"multi discard unwatch":             {theProxy, "Errors that only a node can give come at EXEC." + inTransactions},
	"watch exec":                        {"its keys' master", "Atomic within one slot. EXEC also answers nil if a change could have gone unseen." + inTransactions},
	"wait waitaof":                      {"the masters written to", "Gives the least count." + inBlocking},
	"sort sort_ro":                      {"", "BY and GET patterns that read other keys need `emulate`, and are not atomic."},
	"monitor":                           {everyMaster, "Merges what the nodes run, which includes the proxy's own steps." + inPubSub},
	"publish spublish":                  {"one master", "The count may miss other proxies' subscribers." + inPubSub},
	"pubsub|*":                          {everyMaster, "None: it covers the subscribers of all proxies." + inPubSub},
	"scan":                              {everyMaster, "The cursor is the proxy's. Keys repeat if the cluster changes." + inKeyspace},
	"keys dbsize":                       {"", "Each master is read at its own moment." + inKeyspace},
	"flushdb":                           {"", "Each master is flushed at its own moment. Refused after a refused SELECT." + inKeyspace},
	"hscan sscan zscan":                 {"", "The cursor is the proxy's. Members repeat if the key changes server." + inKeyspace},
	"flushall":                          {"", "Each master is flushed at its own moment." + inKeyspace},
	"randomkey":                         {everyMaster, "Each master that has keys is equally likely."},
	"info":                              {everyMaster, "Sums, and the proxy's own server and client figures." + inKeyspace},
	"config|get":                        {"", "One node's settings, without its addresses." + inKeyspace},
	"config|set":                        {"", "Limits apply per node. Address settings are refused." + inKeyspace},
	"debug":                             {everyMaster, "Needs `commands.allow_debug`." + inKeyspace},
	"lastsave":                          {"", "The earliest of the masters' times."},
	"save bgsave":                       {"", "One file per master, each from its own moment."},
	"acl|log":                           {"", "The nodes' logs, merged. Client details are those of the proxy's connections."},
	"latency|reset":                     {"", "The count is summed."},
	"slowlog|get":                       {everyMaster, "Merged by time. Ids repeat between masters, and client addresses are the proxy's."},
	"slowlog|len":                       {everyMaster, "Summed."},
	"slowlog|reset":                     {everyMaster, ""},
	"memory|stats":                      {everyMaster, "Summed, with ratios averaged."},
	"script|load":                       {everyMaster, ""},
	"script|flush":                      {everyMaster, "Other proxies keep the scripts that they have cached." + inScripts},
	"script|exists":                     {everyMaster, "Also true for a script that only the proxy has." + inScripts},
	"function|*":                        {everyMaster, "Each master keeps its own copy of the libraries." + inScripts},
	"function|stats":                    {everyMaster, "From a master that is running a function, if there is one."},
	"script|kill function|kill":         {everyMaster, "Stops what runs on each master."},
	"memory|doctor memory|malloc-stats": {everyMaster, "One report per master."},
	"acl|setuser acl|deluser acl|load":  {"", "A node that is marked as failed misses the change." + inKeyspace},
	"eval eval_ro evalsha evalsha_ro fcall fcall_ro": {"", "An undeclared key must be on the same master." + inScripts},

	"latency|doctor latency|graph latency|histogram latency|history latency|latest": {"", "Describes that master only."},
	"subscribe psubscribe ssubscribe unsubscribe punsubscribe sunsubscribe": {
		theProxy, "A subscription that cannot be restored after a fault closes the client." + inPubSub,
	},
}

func describeCommand(spec *command.Spec, byName map[string]note) note {
	container, _, _ := strings.Cut(spec.Name, "|")
	n, found := byName[spec.Name]
	if !found && spec.Shape == command.Handled {
		n = byName[container+"|*"]
	}
	if spec.Shape != command.Handled {
		n.runsOn = map[command.Shape]string{
			command.Refused: "refused", command.AnyNode: "any master", command.Masters: everyMaster, command.AllNodes: "every node",
			command.Keyed: "its keys' master", command.Script: "its keys' master", command.Blocking: "its keys' master",
		}[spec.Shape]
	}
	if spec.Replica {
		n.runsOn += " or a replica"
	}
	switch {
	case found:
	case spec.Shape == command.Refused:
		n.difference = strings.ToUpper(spec.Reason[:1]) + spec.Reason[1:] + "."
	case spec.Shape == command.Blocking:
		n.difference = "Across slots, others can take an element first." + inBlocking
	case spec.Cross == command.CrossEmulate:
		n.difference = "Across slots, it runs in steps that others can see."
	case spec.Cross != command.CrossNever:
		n.difference = "Each slot is read or written at its own moment."
	}
	return n
}

func TestCommandsPageIsCurrent(t *testing.T) {
	byName := map[string]note{}
	for names, n := range notes {
		for name := range strings.FieldsSeq(names) {
			byName[name] = n
		}
	}
	modes := map[command.Cross]string{command.CrossSplit: "`split`", command.CrossCombine: "`split`", command.CrossEmulate: "`emulate`"}
	page := []byte(commandsIntro)
	for _, spec := range command.Builtin().All() {
		if spec.Container && !spec.Accepts(1) || strings.HasPrefix(spec.Name, "proxy") {
			continue
		}
		n := describeCommand(spec, byName)
		assert.NotEmpty(t, n.runsOn, "%s needs a note", spec.Name)
		name := strings.ToUpper(strings.ReplaceAll(spec.Name, "|", " "))
		page = fmt.Appendf(page, "| `%s` | %s | %s | %s |\n", name, n.runsOn, modes[spec.Cross], n.difference)
	}

	const path = "../../docs/commands.md"
	if *update {
		require.NoError(t, os.WriteFile(path, page, 0o644))
	}
	current, err := os.ReadFile(path)
	require.NoError(t, err)
	require.Equal(t, string(page), string(current), "run this test with -update")
}
