// Package keyscan keeps HSCAN, SSCAN and ZSCAN whole when their key moves. A node's
// cursor means nothing to another process, which hashes differently, so the
// client's cursor is sealed: it also says which process gave it out.
package keyscan

import (
	"slices"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/cursor"
	"github.com/slotway/slotway/internal/resp"
)

// Scan is one such command, alone or within a transaction.
type Scan struct {
	place int // among a transaction's commands
	given cursor.Member
}

// Unseal returns the request with the node's own cursor. One that is no such scan
// comes back as it is, with no Scan.
func Unseal(spec *command.Spec, request *resp.Request) (*resp.Request, []Scan) {
	const at = 2
	if spec == nil || !spec.Cursor || len(request.Args) <= at {
		return request, nil
	}
	given := cursor.ParseMember(request.Args[at])
	if given.Sealed() {
		args := slices.Clone(request.Args)
		args[at] = given.Inner()
		request = resp.NewRequest(args...)
	}
	return request, []Scan{{given: given}}
}

// UnsealAll is Unseal for the commands of a transaction.
func UnsealAll(commands *command.Table, requests []*resp.Request) (_ []*resp.Request, scans []Scan) {
	for i, request := range requests {
		if unsealed, found := Unseal(commands.Lookup(request.Args), request); found != nil {
			if scans == nil {
				requests = slices.Clone(requests)
			}
			requests[i], scans = unsealed, append(scans, Scan{i, found[0].given})
		}
	}
	return requests, scans
}

// Seal returns a page that process gave, with the cursor that the client is to
// get. Its elements are members whichever cursor found them.
func (s Scan) Seal(page resp.Reply, process string) resp.Reply {
	next, elements := resp.Cut(page.Children())
	if len(elements) == 0 {
		return page
	}
	return resp.Array(resp.Bulk(s.given.Next(next.Text(), process)), elements)
}

// SealAll is Seal for EXEC's reply.
func SealAll(scans []Scan, reply resp.Reply, process string) resp.Reply {
	if len(scans) == 0 || !reply.IsAggregate() {
		return reply
	}
	results := reply.Elements()
	for _, s := range scans {
		results[s.place] = s.Seal(results[s.place], process)
	}
	return resp.Array(results...)
}
