package core

import (
	"errors"
	"slices"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/resp"
)

const (
	// LargeSize is the size from which a request travels on a link of its client's own. It would
	// delay those behind it, and a node closes the connection over one beyond its
	// proto-max-bulk-len or client-query-buffer-limit. Neither can be set below
	// 1 MB, which a batch of smaller requests stays under too.
	LargeSize = 512 << 10
	// A request is taken to be the cause once this many links have broken under it.
	largeAttempts = 3
)

var errTooLarge = errors.New("the node keeps closing the connection during this request, " +
	"which may exceed its proto-max-bulk-len or client-query-buffer-limit")

// ownLinks are the leases that a client has while it has large requests under way.
type ownLinks struct {
	profile *backend.Profile
	links   []*backend.Link
	losses  int // by the job under way
}

func (c *call) large() bool { return len(c.frame) >= LargeSize }

func areLarge(requests []*resp.Request) bool {
	size := 0
	for _, request := range requests {
		size += len(request.Frame)
	}
	return size >= LargeSize
}

func (p *Pipeline) useOwnLinks() *ownLinks {
	if p.own == nil || p.own.profile != p.Profile {
		p.releaseOwnLinks()
		p.own = &ownLinks{profile: p.Profile}
	}
	return p.own
}

// ownLink returns the client's own link to node.
func (p *Pipeline) ownLink(node *backend.Node) (*backend.Link, error) {
	b := p.useOwnLinks()
	b.links = slices.DeleteFunc(b.links, (*backend.Link).Closed)
	if i := slices.IndexFunc(b.links, func(link *backend.Link) bool { return link.Node() == node }); i >= 0 {
		return b.links[i], nil
	}
	link, err := p.Profile.Lease(node)
	if err == nil {
		link.Prompt, b.links = true, append(b.links, link)
	}
	return link, err
}

func (p *Pipeline) releaseOwnLinks() {
	if b := p.own; b != nil {
		p.own = nil
		for _, link := range b.links {
			link.Release()
		}
	}
}

// breaksLinks notes that c's link has failed, and reports whether c is to blame.
func (c *call) breaksLinks() bool {
	if c.large() && c.link.CutShort(c.ticket) {
		c.losses++
	}
	return c.losses >= largeAttempts
}

// breaksLinks notes that a link broke under a large request of the job's. If the
// job is to blame, its time is up, which ends whichever loop is retrying.
func (j *Job) breaksLinks() bool {
	p := j.Pipeline
	if p.job != j {
		return false
	}
	b := p.useOwnLinks()
	if b.losses++; b.losses < largeAttempts {
		return false
	}
	j.Deadline = j.Router.Loop.Now()
	return true
}
