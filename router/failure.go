package router

import (
	"errors"

	"github.com/slotway/slotway/internal/resp"
)

// Why a command could not be answered. Clients see these, so they hold no address.
var (
	errNoMap         = errors.New("the cluster has not been reached yet")
	errSlotUnserved  = errors.New("no node serves the key's slot")
	errNoAddress     = errors.New("the node that serves the key's slot announces no usable address")
	errNoReplica     = errors.New("no replica of the key's shard can be read (read_from is replica)")
	errClusterDown   = errors.New("the cluster is down")
	errLoading       = errors.New("the node is loading its data")
	errMigrating     = errors.New("the keys are split between two nodes while their slot moves")
	errRedirected    = errors.New("the nodes disagree on who serves the key's slot")
	errDemoted       = errors.New("the node is no longer a master")
	errNoReplicasYet = errors.New("the new master has too few replicas (min-replicas-to-write)")
	errTimeout       = errors.New("the node did not answer in time")
	errHeldBack      = errors.New("an earlier command on the same slot was not answered in time")
	errOvertaken     = errors.New("a later command on the same slot ran first")
)

// unavailable is the reply for a command that is known not to have run.
func unavailable(cause error) resp.Reply {
	return resp.Errorf("UNAVAILABLE %v; the command did not run", cause)
}

// unknown is the reply for a write that may or may not have run.
func unknown(cause error) resp.Reply {
	return resp.Errorf("UNKNOWN %v; the command may or may not have run", cause)
}

// failure is the reply for a command that got none from a node.
func failure(cause error, mayHaveWritten bool) resp.Reply {
	if mayHaveWritten {
		return unknown(cause)
	}
	return unavailable(cause)
}

// crossSlot refuses a command whose keys span slots; mode is the cross_slot
// setting that would allow it, if any.
func crossSlot(mode string) resp.Reply {
	const refusal = "CROSSSLOT Keys in request don't hash to the same slot; give them the same hash tag, as in {tag}key"
	if mode == "" {
		return resp.Error(refusal)
	}
	return resp.Errorf("%s, or set cross_slot to %s", refusal, mode)
}
