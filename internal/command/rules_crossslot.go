package command

// crossSlotRules cover the data commands that can name several keys. One that
// is missing here works within a slot and is refused across slots.
var crossSlotRules = rules{
	"mget":              {shape: Keyed, cross: CrossSplit, merge: MergeValues},
	"mset":              {shape: Keyed, cross: CrossSplit, merge: MergeSame},
	"del unlink exists": {shape: Keyed, cross: CrossSplit, merge: MergeSum},
	"touch":             {shape: Keyed, cross: CrossSplit, merge: MergeSum, masterOnly: true},

	"sunion sinter sdiff sintercard sunionstore sinterstore sdiffstore": combined,
	"zunion zinter zdiff zintercard zunionstore zinterstore zdiffstore": combined,
	"zrangestore bitop pfcount pfmerge lcs stralgo copy json.mget":      combined,
	"georadius georadiusbymember geosearchstore lmpop zmpop":            combined,
	"sort": combined, // for STORE; BY and GET need emulate: see Spec.Patterns

	"msetex": {shape: Keyed, cross: CrossCombine, setsPairs: true}, // without a condition: see Spec.CrossFor

	"blpop brpop blmpop bzpopmin bzpopmax bzmpop xread": {shape: Blocking, cross: CrossCombine},

	"rename renamenx smove lmove rpoplpush msetnx sort_ro": {shape: Keyed, cross: CrossEmulate},
	"blmove brpoplpush xreadgroup":                         {shape: Blocking, cross: CrossEmulate},
}

var combined = rule{shape: Keyed, cross: CrossCombine}
