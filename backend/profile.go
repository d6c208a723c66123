package backend

import (
	"slices"
	"time"
)

// Permission is what the nodes have shown of a user's right to something.
type Permission uint8

// The permissions.
const (
	Untried Permission = iota
	Allowed
	Denied
)

// Profile is the links of one identity.
type Profile struct {
	Identity
	// RefusesMulti records that a node denied this user MULTI.
	RefusesMulti bool
	// Unblocking records whether this user may end its own blocking commands.
	Unblocking Permission

	pool        *Pool
	shared      []*Link // see sharedPlace
	spares      map[*Node][]*Link
	openLinks   int
	users       int
	unusedSince time.Duration

	refusedUntil map[*Node]time.Duration // see MayReadFrom
}

// Acquire returns the profile of identity, which lasts until it is released.
func (p *Pool) Acquire(identity Identity) *Profile {
	profile := p.profiles[identity]
	if profile == nil {
		profile = &Profile{Identity: identity, pool: p, spares: map[*Node][]*Link{}}
		p.profiles[identity] = profile
	}
	profile.users++
	return profile
}

// Release undoes one Acquire.
func (p *Profile) Release() {
	p.users--
	p.unusedSince = p.pool.loop.Now()
}

// Link returns the shared link to node, opening it if need be. A readOnly link
// may read from a replica; the others must never be served by one.
func (p *Profile) Link(node *Node, readOnly bool) *Link { return p.link(node, useOf(readOnly)) }

// ReadLink is Link for a request that writes nothing. While writes get stuck on
// a master that answers, as during CLIENT PAUSE, reads have a link without any.
func (p *Profile) ReadLink(node *Node, readOnly bool) *Link {
	use := useOf(readOnly)
	if !readOnly && node.bypassUntil > 0 && node.bypassUntil > p.pool.loop.Now() {
		use = forBypass
	}
	if place := sharedPlace(node, use); place < len(p.shared) && p.shared[place] != nil {
		return p.shared[place] // a second call would show in deep pipelines
	}
	return p.link(node, use)
}

func (p *Profile) link(node *Node, use sharedUse) *Link {
	place := sharedPlace(node, use)
	if place < len(p.shared) && p.shared[place] != nil {
		return p.shared[place]
	}
	link := p.open(node, sharedLink, use == toReplica)
	place = sharedPlace(node, use) // a forgotten node has just got a new index
	if missing := place + 1 - len(p.shared); missing > 0 {
		p.shared = append(p.shared, make([]*Link, missing)...)
	}
	p.shared[place], link.use = link, use
	return link
}

// sharedUse is one of the shared links that a profile can have to a node.
type sharedUse int

const (
	toMaster sharedUse = iota
	toReplica
	forBypass // see ReadLink
	sharedUses
)

func useOf(readOnly bool) sharedUse {
	if readOnly {
		return toReplica
	}
	return toMaster
}

func sharedPlace(node *Node, use sharedUse) int { return node.index*int(sharedUses) + int(use) }

// Lease returns a link to node for the caller alone, who must Release or Close
// it. A leased link may wait for a reply as long as it likes.
func (p *Profile) Lease(node *Node) (*Link, error) {
	if spares := p.spares[node]; len(spares) > 0 {
		link := spares[len(spares)-1]
		p.spares[node] = slices.Delete(spares, len(spares)-1, len(spares))
		link.kind = leasedLink
		return link, nil
	}
	if !p.pool.takeLease() {
		return nil, ErrNoLease
	}
	return p.open(node, leasedLink, false), nil
}

// takeLease counts one more private connection, closing a spare if it must.
func (p *Pool) takeLease() bool {
	if p.options.FreeLeases.Add(-1) >= 0 {
		return true
	}
	for link := range p.links {
		if link.kind == spareLink {
			link.Close()
			return true
		}
	}
	p.options.FreeLeases.Add(1)
	return false
}

// Release offers a leased link for reuse. The caller vouches that it left no
// state on the connection; one that still owes replies is closed instead.
func (l *Link) Release() {
	l.OnPush, l.OnLost, l.Prompt, l.ForBusyNode = nil, nil, false, false
	if l.state != linkReady || !l.idle() || l.retired {
		l.Close()
		return
	}
	l.kind, l.spareSince = spareLink, l.pool.loop.Now()
	l.profile.spares[l.node] = append(l.profile.spares[l.node], l)
}

// forget removes a closed link.
func (p *Profile) forget(link *Link) {
	p.openLinks--
	delete(p.pool.links, link)
	if link.kind == sharedLink {
		link.Retire()
		return
	}
	p.pool.options.FreeLeases.Add(1)
	if link.kind == spareLink {
		p.spares[link.node] = slices.DeleteFunc(p.spares[link.node], func(spare *Link) bool { return spare == link })
	}
}

// Retire keeps a link from being handed out again. A shared one closes once it owes nothing.
func (l *Link) Retire() {
	if !l.retired && l.kind == sharedLink {
		l.profile.shared[sharedPlace(l.node, l.use)] = nil
	}
	l.retired = true
}

// RenewOwnLinks has what is sent as the proxy's own user go over new links,
// since a server may end those whose login has expired.
func (p *Pool) RenewOwnLinks() {
	for link := range p.links {
		switch {
		case !link.profile.Own:
		case link.kind == spareLink:
			link.Close()
		default:
			link.Retire()
		}
	}
}
