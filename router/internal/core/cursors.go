package core

import (
	"cmp"
	"slices"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/cursor"
	"github.com/slotway/slotway/internal/resp"
)

// KeyScan is an HSCAN, SSCAN or ZSCAN within a call or a transaction. A node's
// cursor means nothing to another process, which hashes differently, so the
// client's cursor also says which process gave it out.
type KeyScan struct {
	place int // among a transaction's commands
	given cursor.Member
}

// unsealCursor returns the request with the node's own cursor, or as it is if it is no such scan.
func unsealCursor(spec *command.Spec, request *resp.Request) (_ *resp.Request, given cursor.Member, isScan bool) {
	const at = 2
	if spec == nil || !spec.Cursor || len(request.Args) <= at {
		return request, given, false
	}
	if given = cursor.ParseMember(request.Args[at]); given.Sealed() {
		args := slices.Clone(request.Args)
		args[at] = given.Inner()
		request = resp.NewRequest(args...)
	}
	return request, given, true
}

// UnsealCursors is unsealCursor for the commands of a transaction.
func (r *Router) UnsealCursors(requests []*resp.Request) (_ []*resp.Request, scans []KeyScan) {
	for i, request := range requests {
		if unsealed, given, isScan := unsealCursor(r.Commands.Lookup(request.Args), request); isScan {
			if scans == nil {
				requests = slices.Clone(requests)
			}
			requests[i], scans = unsealed, append(scans, KeyScan{i, given})
		}
	}
	return requests, scans
}

// seal returns a page that came over link, with the cursor that the client is to
// get. Its elements are members whichever cursor found them.
func (s KeyScan) seal(page resp.Reply, link *backend.Link) resp.Reply {
	next, elements := resp.Cut(page.Children())
	if len(elements) == 0 {
		return page
	}
	return resp.Array(resp.Bulk(s.given.Next(next.Text(), ProcessOf(link))), elements)
}

// SealCursors is seal for EXEC's reply.
func SealCursors(scans []KeyScan, reply resp.Reply, link *backend.Link) resp.Reply {
	if len(scans) == 0 || !reply.IsAggregate() {
		return reply
	}
	results := reply.Elements()
	for _, s := range scans {
		results[s.place] = s.seal(results[s.place], link)
	}
	return resp.Array(results...)
}

// ProcessOf names the process at a link's far end, as closely as it is known.
func ProcessOf(link *backend.Link) string {
	server := link.Server()
	return cmp.Or(server.RunID, server.ID, link.Node().Addr)
}
