package topology

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/slotway/slotway/internal/control"
)

const (
	// panelSize nodes keep a connection open and take turns to be asked.
	panelSize = 3
	// newcomerEvery bounds how long the panel alone can decide the map.
	newcomerEvery = time.Second
	// A node that failed is left alone for restAfterFailure, and asked only
	// as a last resort for distrustAfterFailure.
	restAfterFailure     = 400 * time.Millisecond
	distrustAfterFailure = 5 * time.Second
)

// peer is an address that can be asked for its view.
type peer struct {
	addr     string
	client   *control.Client // only while busy, parked or on the panel
	busy     bool
	down     bool // by the cluster's account
	ours     bool // it has been seen to lead to this cluster
	failedAt time.Time
}

func (p *peer) available(now time.Time) bool {
	return !p.busy && now.Sub(p.failedAt) >= restAfterFailure
}

// peers decides whom to ask, and remembers who answers.
type peers struct {
	seeds      []*peer
	members    []*peer // the map's nodes, shuffled to spread many proxies' questions
	panel      []*peer // least recently asked first
	parked     []*peer // answered, but not soundly; oldest first
	newcomerAt time.Time
}

func newPeers(seeds []string) peers {
	var ps peers
	for _, addr := range seeds {
		if find(ps.seeds, addr) == nil {
			ps.seeds = append(ps.seeds, &peer{addr: addr})
		}
	}
	return ps
}

func find(list []*peer, addr string) *peer {
	if i := slices.IndexFunc(list, func(p *peer) bool { return p.addr == addr }); i >= 0 {
		return list[i]
	}
	return nil
}

// follow makes the members those of m.
func (ps *peers) follow(m *Map) {
	known := make(map[string]*peer)
	for _, p := range slices.Concat(ps.seeds, ps.members) {
		known[p.addr] = p
	}
	ps.members = nil
	for node := range m.nodes() {
		if node.Addr == "" {
			continue
		}
		if known[node.Addr] == nil {
			known[node.Addr] = &peer{addr: node.Addr}
		}
		known[node.Addr].down, known[node.Addr].ours = node.Failed, true
		ps.members = append(ps.members, known[node.Addr])
	}
	rand.Shuffle(len(ps.members), func(i, j int) { ps.members[i], ps.members[j] = ps.members[j], ps.members[i] })
	for _, p := range slices.Concat(ps.panel, ps.parked) {
		if !slices.Contains(ps.members, p) {
			ps.dismiss(p)
		}
	}
}

// plan lists whom one refresh may ask, in order. Once there is a map, its
// length does not depend on the size of the cluster.
func (ps *peers) plan(now time.Time) []*peer {
	if len(ps.members) == 0 {
		return pick(ps.seeds, len(ps.seeds), nil, now)
	}
	plan := slices.Clone(ps.panel)
	others := pick(ps.members, 2*panelSize-len(plan), plan, now)
	if len(others) > 0 && others[0].trusted(now) && (len(plan) < panelSize || now.Sub(ps.newcomerAt) >= newcomerEvery) {
		ps.newcomerAt = now
		plan, others = slices.Insert(plan, 0, others[0]), others[1:]
	}
	plan = append(plan, others...)
	seeds := pick(ps.seeds, 2, plan[:min(panelSize, len(plan))], now)
	return slices.Insert(plan, min(panelSize, len(plan)), seeds...)
}

func (p *peer) trusted(now time.Time) bool {
	return !p.down && now.Sub(p.failedAt) >= distrustAfterFailure
}

// pick returns up to n available peers of list, the trusted first.
func pick(list []*peer, n int, except []*peer, now time.Time) (picked []*peer) {
	for _, trusted := range []bool{true, false} {
		for _, p := range list {
			if len(picked) < n && p.available(now) && p.trusted(now) == trusted && !slices.Contains(except, p) {
				picked = append(picked, p)
			}
		}
	}
	return picked
}

// engage marks p as being asked, and sends it to the back of every queue.
func (ps *peers) engage(p *peer) {
	p.busy = true
	ps.release(p)
	for _, list := range [][]*peer{ps.seeds, ps.members} {
		if i := slices.Index(list, p); i >= 0 {
			copy(list[i:], list[i+1:])
			list[len(list)-1] = p
		}
	}
}

// seat puts the peer whose view was adopted on the panel, unless it is parked.
func (ps *peers) seat(p *peer) {
	if p.client != nil && !slices.Contains(ps.parked, p) {
		ps.keep(&ps.panel, panelSize, p)
	}
}

// park keeps a connection for a while, since a cluster that gives no sound view
// is asked again and again.
func (ps *peers) park(p *peer) { ps.keep(&ps.parked, enoughViews, p) }

func (ps *peers) dismissParked() {
	for len(ps.parked) > 0 {
		ps.dismiss(ps.parked[0])
	}
}

// keep adds a member to a list of the connected. Any other address is a seed's,
// which is dialled, and so resolved, afresh each time.
func (ps *peers) keep(list *[]*peer, limit int, p *peer) {
	if !slices.Contains(ps.members, p) {
		ps.dismiss(p)
		return
	}
	if *list = append(*list, p); len(*list) > limit {
		ps.dismiss((*list)[0])
	}
}

// dismiss closes the connection of a peer that is not busy.
func (ps *peers) dismiss(p *peer) {
	ps.release(p)
	if p.client != nil {
		p.client.Close()
		p.client = nil
	}
}

func (ps *peers) release(p *peer) {
	same := func(other *peer) bool { return other == p }
	ps.panel, ps.parked = slices.DeleteFunc(ps.panel, same), slices.DeleteFunc(ps.parked, same)
}
