package audit

import (
	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/command"
)

// problem is a way in which a cluster differs from one Redis.
type problem struct {
	outcome Outcome
	needs   config.CrossSlot
	reason  string
}

var crossSlotProblems = map[command.Cross]problem{
	command.CrossNever:   refusal("its keys span slots, which no mode allows for this command"),
	command.CrossSplit:   {Weakened, config.CrossSlotSplit, "each slot is read or written at its own moment"},
	command.CrossCombine: {Weakened, config.CrossSlotSplit, "its keys are not all read at one moment"},
	command.CrossEmulate: {Weakened, config.CrossSlotEmulate, "it runs in steps, which other clients can see"},
}

var (
	sortPatterns         = problem{Weakened, config.CrossSlotEmulate, "the keys that its patterns name are not read at one moment"}
	crossSlotTransaction = problem{Weakened, config.CrossSlotEmulate, "it is atomic only within each run of one slot"}

	otherDatabase = refusal("a cluster has only database 0, unless it is Valkey 9 with cluster-databases set; use a key prefix")

	scriptSpansSlots    = refusal("its declared keys span slots")
	scriptLeavesSlot    = refusal("it touches an undeclared key outside the slot of its declared keys")
	scriptDeclaresNoKey = refusal("it touches keys but declares none, so it may run on the wrong node; pass them as KEYS")
	scriptSortPatterns  = refusal("it calls SORT with BY or GET, which a cluster node refuses")
	scriptSeesOneNode   = refusal("it uses the whole keyspace, but would see only one node's keys")
	scriptHidesKey      = problem{outcome: Weakened, reason: "it touches an undeclared key in its own slot, which can fail while that slot moves"}

	unknownCommand = problem{outcome: Unchecked, reason: "its keys are unknown; audit the running server, which describes its own commands"}
)

func refusal(reason string) problem { return problem{outcome: Refused, reason: reason} }
