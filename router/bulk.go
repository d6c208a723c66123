package router

import (
	"errors"
	"slices"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/resp"
)

const (
	// A request of this size travels on a link of its client's own. It would hold
	// up those behind it, and a node closes the connection over one beyond its
	// proto-max-bulk-len or client-query-buffer-limit. Neither can be set below
	// 1 MB, which a batch of smaller requests stays under too.
	bulkSize = 512 << 10
	// A request is taken to be the cause once this many links have broken under it.
	bulkAttempts = 3
)

var (
	errTooBulky = errors.New("the node keeps closing the connection during this request, " +
		"which may exceed its proto-max-bulk-len or client-query-buffer-limit")
	// Subscriptions cannot leave their shared connections.
	bulkyChannel = resp.Errorf("ERR a channel or pattern must be shorter than %d bytes through slotway", bulkSize)
)

// bulkLinks are the leases that a client holds while it has large requests under way.
type bulkLinks struct {
	profile *backend.Profile
	links   []*backend.Link
	losses  int // by the job under way
}

func (c *call) bulky() bool { return len(c.frame) >= bulkSize }

func bulky(requests []*resp.Request) bool {
	size := 0
	for _, request := range requests {
		size += len(request.Frame)
	}
	return size >= bulkSize
}

func (p *Pipeline) useBulkLinks() *bulkLinks {
	if p.bulk == nil || p.bulk.profile != p.profile {
		p.releaseBulkLinks()
		p.bulk = &bulkLinks{profile: p.profile}
	}
	return p.bulk
}

// bulkLink returns the client's own link to node.
func (p *Pipeline) bulkLink(node *backend.Node) (*backend.Link, error) {
	b := p.useBulkLinks()
	b.links = slices.DeleteFunc(b.links, (*backend.Link).Closed)
	if i := slices.IndexFunc(b.links, func(link *backend.Link) bool { return link.Node() == node }); i >= 0 {
		return b.links[i], nil
	}
	link, err := p.profile.Lease(node)
	if err == nil {
		link.Prompt, b.links = true, append(b.links, link)
	}
	return link, err
}

func (p *Pipeline) releaseBulkLinks() {
	if b := p.bulk; b != nil {
		p.bulk = nil
		for _, link := range b.links {
			link.Release()
		}
	}
}

// breaksLinks notes that c's link has failed, and reports whether c is to blame.
func (c *call) breaksLinks() bool {
	if c.bulky() && c.link.CutShort(c.ticket) {
		c.losses++
	}
	return c.losses >= bulkAttempts
}

// breaksLinks notes that a link broke under a bulky request of the job's. If the
// job is to blame, its time is up, which ends whichever loop is retrying.
func (j *Job) breaksLinks() bool {
	p := j.pipeline
	if p.job != j {
		return false
	}
	b := p.useBulkLinks()
	if b.losses++; b.losses < bulkAttempts {
		return false
	}
	j.deadline = j.router.loop.Now()
	return true
}
