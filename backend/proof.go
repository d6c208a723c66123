package backend

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/slotway/slotway/internal/infotext"
	"github.com/slotway/slotway/internal/release"
	"github.com/slotway/slotway/internal/resp"
)

// How long a question that a node denied the proxy's own user is not asked again.
const denialMemory = time.Minute

var (
	myIDRequest  = resp.Command("CLUSTER", "MYID")
	slotsRequest = resp.Command("CLUSTER", "SLOTS")
	infoRequest  = resp.Command(ProbeInfo, "server")
)

// ProbeInfo is how the proxy spells the INFO commands that it sends on its own
// account, so that they can be told from a client's in MONITOR.
const ProbeInfo = "iNFo"

// Server is what a handshake has learnt of the process at a link's far end.
// What the node would not tell is left empty.
type Server struct {
	ID, RunID string
	Release   release.Release
}

// Server is empty until the link is Ready.
func (l *Link) Server() Server { return l.server }

// Release is the node's version as of the last handshake.
func (n *Node) Release() release.Release { return n.release }

// proofs is what a pool needs to tell its cluster's nodes from others.
type proofs struct {
	members     map[string]bool // by ID; nil accepts any server
	deniedUntil map[*resp.Request]time.Duration
	// refusers have refused the proxy's own login since it last succeeded.
	refusers []*Node
}

// SetMembers names the cluster's nodes by ID. A link carries requests only once
// its server has proved to be one of them, or to be in a cluster with one. If
// none of the previous members is among them, all links end.
func (p *Pool) SetMembers(ids map[string]bool) {
	previous := p.members
	p.members = ids
	for id := range previous {
		if ids[id] {
			return
		}
	}
	for link := range p.links {
		if link.state != linkDialling {
			link.fail(errForeign)
		}
	}
}

func (p *Pool) ownLogin() login {
	if p.options.Login == nil {
		return login{}
	}
	user, password := p.options.Login()
	if password != "" {
		user = cmp.Or(user, defaultLogin.user)
	}
	return login{user, password}
}

// ownLoginFails notes that node has refused the proxy's own login, and reports
// whether the fault is the login's. From one node alone it may be a foreign server's
// answer, so a second master is asked.
func (p *Pool) ownLoginFails(node *Node) bool {
	if !slices.Contains(p.refusers, node) {
		p.refusers = append(p.refusers, node)
	}
	if len(p.refusers) > 1 {
		return true
	}
	var second *Node
	for _, other := range p.nodes {
		if other != node && other.standing == Master && (second == nil || p.Healthy(other)) {
			second = other
		}
	}
	if second != nil {
		profile := p.Acquire(Identity{User: "login check"})
		defer profile.Release()
		profile.Link(second, false).Retire() // only its handshake matters
	}
	return second == nil
}

// identify logs in, asks the server who it is, and goes on with the handshake
// if it is of this cluster.
func (l *Link) identify(as login, refused func(resp.Reply)) {
	p, own := l.pool, as == l.pool.ownLogin()
	questions := slices.DeleteFunc([]*resp.Request{myIDRequest, infoRequest}, func(question *resp.Request) bool {
		return p.members == nil || own && p.loop.Now() < p.deniedUntil[question]
	})
	l.sendRound(func(replies []resp.Reply) {
		hello, answers := replies[0], map[*resp.Request]resp.Reply{}
		switch {
		case refusesLogin(hello):
			refused(hello)
			return
		case hello.IsError():
			l.reject(hello)
			return
		case own:
			p.refusers = nil
		}
		for i, question := range questions {
			if answers[question] = replies[i+1]; own && replies[i+1].HasCode("NOPERM") {
				p.deniedUntil[question] = p.loop.Now() + denialMemory
			}
		}
		l.server = describeServer(hello, answers[myIDRequest], answers[infoRequest])
		if p.members == nil || p.members[l.server.ID] {
			l.proved(as)
			return
		}
		// It may be newer than the map, or its ID may not be for this user to know.
		l.sendRound(func(replies []resp.Reply) { l.judgeSlots(as, replies[0]) }, slotsRequest)
	}, append([]*resp.Request{as.hello(l.profile.Protocol)}, questions...)...)
}

func describeServer(hello, myID, info resp.Reply) (server Server) {
	if len(myID) > 0 && !myID.IsError() {
		server.ID = string(myID.Text())
	}
	var fields infotext.Report
	if len(info) > 0 && !info.IsError() {
		fields = infotext.Parse(string(info.Text()))
	}
	server.RunID = fields.Value("run_id")
	server.Release = release.Identify(string(hello.Field("server").Text()), string(hello.Field("version").Text()),
		fields.Value("redis_version"), fields.Value("valkey_version"))
	return server
}

// judgeSlots takes the server's CLUSTER SLOTS.
func (l *Link) judgeSlots(as login, slots resp.Reply) {
	switch {
	case l.pool.listsMember(slots):
		l.proved(as)
	case slots.HasCode("BUSY") || slots.HasCode("LOADING"):
		l.doWithoutProof(as, slots)
	case slots.HasCode("NOPERM"):
		l.lose(errUnproven, errors.New(string(slots.Text())))
	case slots.IsError():
		l.lose(errForeign, errors.New(string(slots.Text())))
	default:
		l.lose(errForeign, fmt.Errorf("its ID is %q, and it knows none of this cluster's nodes", l.server.ID))
	}
}

func (p *Pool) listsMember(slots resp.Reply) bool {
	const firstNode, id = 2, 2
	for _, slotRange := range slots.Elements() {
		fields := slotRange.Elements()
		for _, node := range fields[min(firstNode, len(fields)):] {
			if parts := node.Elements(); len(parts) > id && p.members[string(parts[id].Text())] {
				return true
			}
		}
	}
	return false
}

// doWithoutProof goes on, where it can, with a server that answers no question
// just now. Another open link shows that the process is still the same.
func (l *Link) doWithoutProof(as login, refusal resp.Reply) {
	for other := range l.pool.links {
		if other.node == l.node && other.state == linkReady && other.proven {
			l.server = other.server
			l.proved(as)
			return
		}
	}
	switch {
	case l.profile.Protocol == 0 || l.ForBusyNode:
		l.Retire()
		l.takeOnProfile(as)
	case refusal.HasCode("LOADING"):
		l.lose(errLoading, errors.New(string(refusal.Text())))
	default:
		l.reject(refusal)
	}
}

func (l *Link) proved(as login) {
	l.proven, l.node.release = true, l.server.Release
	l.takeOnProfile(as)
}
