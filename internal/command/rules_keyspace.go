package command

// keyspaceRules cover the keyspace as a whole, and keys' bookkeeping.
var keyspaceRules = rules{
	"scan randomkey":   handledRead,
	"dbsize":           {shape: Masters, merge: MergeSum},
	"keys":             {shape: Masters, merge: MergeConcat},
	"flushall flushdb": {shape: Masters, merge: MergeSame},

	"hscan sscan zscan": {shape: Keyed, cursor: true, masterOnly: true},

	"object|encoding object|freq object|idletime object|refcount": nodeLocalRead,
	"memory|usage xinfo|consumers":                                nodeLocalRead,

	"swapdb":         refused("a cluster cannot swap databases"),
	"migrate":        refused("it moves keys behind the cluster's back; use DUMP and RESTORE"),
	"restore-asking": refused("it is part of slot migration between nodes; use RESTORE"),
	"clusterscan":    refused("SCAN already covers the whole cluster"),
}

var nodeLocalRead = rule{shape: Keyed, masterOnly: true}
