package core

import (
	"bytes"
	"errors"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/outcome"
	"github.com/slotway/slotway/topology"
)

var (
	errClusterDown   = errors.New("the cluster is down")
	errLoading       = errors.New("the node is loading its data")
	errNoReplicasYet = errors.New("the new master has too few replicas (min-replicas-to-write)")
)

// Refusal is an attempt that the cluster declined, and what to do about it.
type Refusal struct {
	Cause error
	// AskNode gets the next attempt, after ASKING.
	AskNode *backend.Node
	// Wait says that trying again at once would not help.
	Wait bool
}

func (r Refusal) Error() string { return r.Cause.Error() }
func (r Refusal) Unwrap() error { return r.Cause }

// RefusalIn recognises the errors with which a cluster node declines a command
// that one Redis would have run, and learns from them.
func (r *Router) RefusalIn(reply resp.Reply, slot int, from *backend.Node) (Refusal, bool) {
	refused, found := r.readRefusal(reply, slot, from)
	if found {
		r.countRefusal(reply, refused.Cause)
	}
	return refused, found
}

func (r *Router) readRefusal(reply resp.Reply, slot int, from *backend.Node) (Refusal, bool) {
	if reply.HasCode("MOVED") || reply.HasCode("ASK") {
		return r.readRedirect(reply, slot, from)
	}
	var cause error
	switch {
	case reply.HasCode("TRYAGAIN"):
		return Refusal{Cause: outcome.ErrMigrating, Wait: true}, true
	case reply.HasCode("CLUSTERDOWN"):
		cause = errClusterDown
	case reply.HasCode("LOADING"):
		cause = errLoading
	case reply.HasCode("READONLY"), reply.HasCode("MASTERDOWN"):
		cause = outcome.ErrDemoted
	case reply.HasCode("NOREPLICAS") && r.newlyPromoted(from):
		return Refusal{Cause: errNoReplicasYet, Wait: true}, true
	default:
		return Refusal{}, false
	}
	r.Refresh()
	return Refusal{Cause: cause, Wait: true}, true
}

func (r *Router) readRedirect(reply resp.Reply, slot int, from *backend.Node) (Refusal, bool) {
	redirect, ok := topology.ParseRedirect(reply, from.Addr)
	if ok && redirect.Ask && redirect.Addr == "" {
		if target := r.unnamedTarget(from, redirect.Slot); target != nil {
			redirect.Addr = target.Addr
		}
	}
	switch {
	case !ok || slot >= 0 && redirect.Slot != slot:
		return Refusal{}, false
	case slot < 0:
		// The node found a key that the command table does not show.
		r.Refresh()
		return Refusal{Cause: outcome.ErrRedirected, AskNode: r.NodeAt(redirect.Addr), Wait: redirect.Addr == ""}, true
	case redirect.Addr == "":
		r.Refresh()
		return Refusal{Cause: outcome.ErrNoAddress, Wait: true}, true
	}
	target := r.Pool.Node(redirect.Addr)
	for _, hear := range r.onRedirect {
		hear(slot, target, !redirect.Ask)
	}
	if redirect.Ask {
		return Refusal{Cause: outcome.ErrRedirected, AskNode: target}, true
	}
	r.noteMoved(slot, target)
	return Refusal{Cause: outcome.ErrRedirected}, true
}

// NodeAt is the node at addr, or nil if that is empty.
func (r *Router) NodeAt(addr string) *backend.Node {
	if addr == "" {
		return nil
	}
	return r.Pool.Node(addr)
}

// Passing reports a rejected handshake that says nothing against the client.
func Passing(rejection resp.Reply) bool {
	return rejection.HasCode("LOADING") || rejection.HasCode("BUSY") || rejection.HasCode("MASTERDOWN") ||
		bytes.HasPrefix(rejection, []byte("-ERR max number of clients"))
}

// serverRefusals start the texts with which servers refuse a command.
var serverRefusals = [...]string{
	"-MOVED ", "-ASK ",
	"-TRYAGAIN Multiple keys request during rehashing of slot\r",
	"-CLUSTERDOWN The cluster is down\r", "-CLUSTERDOWN The cluster is down and only accepts read commands\r",
	"-CLUSTERDOWN Hash slot not served\r",
	"-LOADING Redis is loading the dataset in memory\r", "-LOADING Valkey is loading the dataset in memory\r",
}

// wordedAsRefusal is the best that can be told of a script sent outside an
// batch: any other error is the script's own.
func wordedAsRefusal(reply resp.Reply) bool {
	for _, text := range serverRefusals {
		if bytes.HasPrefix(reply, []byte(text)) {
			return true
		}
	}
	return false
}
