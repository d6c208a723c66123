package backend

import (
	"errors"

	"github.com/slotway/slotway/internal/resp"
)

// The causes that a Request hears. Clients may see them, so they contain no
// address; the log has the details.
var (
	// ErrNoLease says that the cap on private connections is reached.
	ErrNoLease = errors.New("too many private connections to the nodes (limits.leases)")

	errUnreachable  = errors.New("cannot connect to the node")
	errForeign      = errors.New("the server at the node's address is not of this cluster")
	errLoading      = errors.New("the node is loading its data")
	errUnproven     = errors.New("the server at the node's address would not prove that it is of this cluster")
	errLost         = errors.New("the connection to the node was lost")
	errSilent       = errors.New("the node stopped answering")
	errNodeFailed   = errors.New("the cluster has marked the node as failed")
	errNodeReplaced = errors.New("the node is no longer a master")
	errOutOfStep    = errors.New("the node sent something that answers no request")
	errClosed       = errors.New("the connection to the node was closed")
)

// RejectedError is a node's refusal of a link's handshake, such as a password
// that is no longer valid.
type RejectedError struct{ Reply resp.Reply }

func (e *RejectedError) Error() string { return string(e.Reply.Text()) }
