package router

import (
	"bytes"
	"time"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/topology"
)

const (
	// Redirects are followed at once this many times in a row; more than that
	// means that the nodes disagree, and need time.
	promptRetries = 3
	firstBackoff  = time.Millisecond
	maxBackoff    = 32 * time.Millisecond
)

// refusal is an attempt that provably did not run, and what to do about it.
type refusal struct {
	cause   error
	askNode *backend.Node // send the next attempt there, after ASKING
	wait    bool          // trying again at once would not help
}

// backoff is the pause before the next of several attempts.
func backoff(attempts int) time.Duration {
	return min(firstBackoff<<min(attempts, 16), maxBackoff)
}

// refusalIn recognises the errors with which a cluster node declines a command
// that one Redis would have run, and learns from them.
func (r *Router) refusalIn(reply resp.Reply, slot int, from *backend.Node) (refusal, bool) {
	refused, found := r.readRefusal(reply, slot, from)
	if found {
		r.countRefusal(reply, refused.cause)
	}
	return refused, found
}

func (r *Router) readRefusal(reply resp.Reply, slot int, from *backend.Node) (refusal, bool) {
	if reply.HasCode("MOVED") || reply.HasCode("ASK") {
		return r.follow(reply, slot, from)
	}
	var cause error
	switch {
	case reply.HasCode("TRYAGAIN"):
		return refusal{cause: errMigrating, wait: true}, true
	case reply.HasCode("CLUSTERDOWN"):
		cause = errClusterDown
	case reply.HasCode("LOADING"):
		cause = errLoading
	case reply.HasCode("READONLY"), reply.HasCode("MASTERDOWN"):
		cause = errDemoted
	case reply.HasCode("NOREPLICAS") && r.newlyPromoted(from):
		return refusal{cause: errNoReplicasYet, wait: true}, true
	default:
		return refusal{}, false
	}
	r.refresh()
	return refusal{cause: cause, wait: true}, true
}

func (r *Router) follow(reply resp.Reply, slot int, from *backend.Node) (refusal, bool) {
	redirect, ok := topology.ParseRedirect(reply, from.Addr)
	if ok && redirect.Ask && redirect.Addr == "" {
		if target := r.unnamedTarget(from, redirect.Slot); target != nil {
			redirect.Addr = target.Addr
		}
	}
	switch {
	case !ok || slot >= 0 && redirect.Slot != slot:
		return refusal{}, false
	case slot < 0:
		// The node found a key that the command table does not show.
		r.refresh()
		return refusal{cause: errRedirected, askNode: r.nodeAt(redirect.Addr), wait: redirect.Addr == ""}, true
	case redirect.Addr == "":
		r.refresh()
		return refusal{cause: errNoAddress, wait: true}, true
	}
	r.shared.lines.redirected(slot, redirect.Addr)
	if redirect.Ask {
		return refusal{cause: errRedirected, askNode: r.pool.Node(redirect.Addr)}, true
	}
	r.noteMoved(slot, r.pool.Node(redirect.Addr))
	return refusal{cause: errRedirected}, true
}

func (r *Router) nodeAt(addr string) *backend.Node {
	if addr == "" {
		return nil
	}
	return r.pool.Node(addr)
}

// passing reports a rejected handshake that says nothing against the client.
func passing(rejection resp.Reply) bool {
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
// envelope: any other error is the script's own.
func wordedAsRefusal(reply resp.Reply) bool {
	for _, text := range serverRefusals {
		if bytes.HasPrefix(reply, []byte(text)) {
			return true
		}
	}
	return false
}
