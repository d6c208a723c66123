package command

// serverRules cover the commands that inspect or administer a server.
var serverRules = rules{
	"time lolwut pfselftest config|get module|list":                                 anyNode,
	"command command|count command|docs command|info":                               anyNode,
	"command|list command|getkeys command|getkeysandflags":                          anyNode,
	"acl|cat acl|dryrun acl|genpass acl|getuser acl|list acl|users acl|whoami":      anyNode,
	"latency|doctor latency|graph latency|histogram latency|history latency|latest": anyNode,

	"lastsave":                 {shape: Masters, merge: MergeMin, readOnly: true},
	"save bgsave bgrewriteaof": {shape: Masters, merge: MergeSame},

	"config|set config|resetstat config|rewrite memory|purge": {shape: AllNodes, merge: MergeSame},
	"acl|setuser acl|deluser acl|load acl|save":               {shape: AllNodes, merge: MergeSame},
	"acl|log":       {shape: AllNodes, merge: MergeConcat},
	"latency|reset": {shape: AllNodes, merge: MergeSum},

	"info role slowlog|get slowlog|len":              handledRead,
	"memory|stats memory|doctor memory|malloc-stats": handledRead,
	"commandlog|get commandlog|len":                  handledRead,
	"commandlog|reset":                               handled,
	"slowlog|reset monitor debug":                    handled,
	"cluster|help cluster|*":                         handled,

	"shutdown":                                refused("it would stop one node of the cluster; send it to that node"),
	"replicaof slaveof failover":              refused("the cluster decides which nodes are masters"),
	"sync psync replconf":                     refused("a cluster has no single replication stream; connect to each master"),
	"module|load module|loadex module|unload": refused("modules are installed node by node; send it to each node"),
}
