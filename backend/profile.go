package backend

import (
	"slices"
	"strconv"
	"time"

	"github.com/slotway/slotway/internal/resp"
)

// Identity is the connection state that a node's replies depend on. Clients
// with the same identity share links, so replies pass through untouched.
type Identity struct {
	// User is empty for a client that has not logged in.
	User, Password string
	// Protocol is zero for a link with no handshake at all, to try logins on.
	Protocol resp.Protocol
	Database int
	NoTouch  bool
}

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
	shared      []*Link // two places per node: as a master, and READONLY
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
func (p *Profile) Link(node *Node, readOnly bool) *Link {
	place := sharedPlace(node, readOnly)
	if place < len(p.shared) && p.shared[place] != nil {
		return p.shared[place]
	}
	if missing := place + 1 - len(p.shared); missing > 0 {
		p.shared = append(p.shared, make([]*Link, missing)...)
	}
	p.shared[place] = p.open(node, sharedLink, readOnly)
	return p.shared[place]
}

func sharedPlace(node *Node, readOnly bool) int {
	if readOnly {
		return 2*node.index + 1
	}
	return 2 * node.index
}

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
	l.OnPush, l.OnLost, l.Prompt = nil, nil, false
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
		p.unshare(link)
		return
	}
	p.pool.options.FreeLeases.Add(1)
	if link.kind == spareLink {
		p.spares[link.node] = slices.DeleteFunc(p.spares[link.node], func(spare *Link) bool { return spare == link })
	}
}

// handshake lists the commands that put a new connection in this state. HELLO
// needs no rights, and fails if the node wants a login that it did not get.
func (i Identity) handshake(readOnly bool) []*resp.Request {
	if i.Protocol == 0 {
		return nil
	}
	hello := []string{"HELLO", strconv.Itoa(int(i.Protocol))}
	if i.User != "" {
		hello = append(hello, "AUTH", i.User, i.Password)
	}
	steps := []*resp.Request{resp.Command(hello...)}
	if i.Database != 0 {
		steps = append(steps, resp.Command("SELECT", strconv.Itoa(i.Database)))
	}
	if i.NoTouch {
		steps = append(steps, resp.Command("CLIENT", "NO-TOUCH", "ON"))
	}
	if readOnly {
		steps = append(steps, resp.Command("READONLY"))
	}
	return steps
}
