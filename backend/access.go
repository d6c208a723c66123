package backend

import (
	"time"

	"github.com/slotway/slotway/internal/resp"
)

// How long a replica that has refused a user is left out of that user's reads.
const refusalMemory = 5 * time.Second

// Passwords returns the passwords with which user has, or may open, links.
func (p *Pool) Passwords(user string) map[string]bool {
	passwords := map[string]bool{}
	for identity := range p.profiles {
		if identity.User == user && identity.Protocol != 0 {
			passwords[identity.Password] = true
		}
	}
	return passwords
}

// HasLink reports that Link would not have to open one.
func (p *Profile) HasLink(node *Node, readOnly bool) bool {
	place := sharedPlace(node, useOf(readOnly))
	return place < len(p.shared) && p.shared[place] != nil
}

// MayReadFrom is false for a while after replica has refused the login or READONLY.
func (p *Profile) MayReadFrom(replica *Node) bool {
	return p.refusedUntil == nil || p.pool.loop.Now() >= p.refusedUntil[replica]
}

// noteRejection acts on a handshake that failed for the user's sake.
func (l *Link) noteRejection(reply resp.Reply) {
	p, pool := l.profile, l.pool
	badLogin := refusesLogin(reply)
	if l.readOnly && (badLogin || reply.HasCode("NOPERM")) {
		if p.refusedUntil == nil {
			p.refusedUntil = map[*Node]time.Duration{}
		}
		p.refusedUntil[l.node] = pool.loop.Now() + refusalMemory
	}
	if badLogin && !p.Own && pool.options.OnLoginRefused != nil {
		pool.options.OnLoginRefused(p.Identity)
	}
}
