package backend

import (
	"iter"
	"slices"
	"time"
	"weak"

	"github.com/slotway/slotway/internal/meter"
	"github.com/slotway/slotway/internal/release"
)

const (
	// A node is forgotten once it has been Unlisted this long and has no link.
	forgetAfter = time.Minute
	// This many forgotten nodes keep their Traffic, to count on if they rejoin.
	keptCounters = 256
	// noIndex is a forgotten node's index. Profile.shared has no links there.
	noIndex = 0
)

// Node is one address in the cluster. It may be kept and used for any length of
// time, and while it is kept, the pool has no other Node for that address.
type Node struct {
	Addr string
	// Traffic is for the pool's users to count in.
	Traffic meter.Node

	index         int // see sharedPlace
	standing      Standing
	standingSince time.Duration
	demoted       bool // was a Master until standingSince
	outage        outage
	troubledUntil time.Duration
	bypassSince   time.Duration
	bypassUntil   time.Duration // see ReadLink
	release       release.Release
}

// nodeTable is a pool's nodes by address.
type nodeTable struct {
	nodes       map[string]*Node
	freeIndexes []int
	// forgotten finds a node again for as long as anyone keeps it.
	forgotten map[string]weak.Pointer[Node]
	kept      []*Node // oldest first; see keptCounters
}

// Node returns the node at addr.
func (p *Pool) Node(addr string) *Node {
	node := p.nodes[addr]
	if node == nil {
		if node = p.forgotten[addr].Value(); node == nil {
			node = &Node{Addr: addr, standingSince: p.loop.Now()}
		}
		p.register(node)
	}
	return node
}

// register gives a new or forgotten node an index. It must precede any link to the node.
func (t *nodeTable) register(node *Node) {
	if node.index != noIndex {
		return
	}
	t.nodes[node.Addr] = node
	node.index = len(t.nodes)
	if last := len(t.freeIndexes) - 1; last >= 0 {
		node.index, t.freeIndexes = t.freeIndexes[last], t.freeIndexes[:last]
	}
	delete(t.forgotten, node.Addr)
	t.kept = slices.DeleteFunc(t.kept, func(kept *Node) bool { return kept == node })
}

// pruneNodes keeps a cluster whose addresses change from growing the pool.
func (p *Pool) pruneNodes() {
	stale := map[*Node]bool{}
	for _, node := range p.nodes {
		if node.standing == Unlisted && p.loop.Now()-node.standingSince >= forgetAfter {
			stale[node] = true
		}
	}
	for link := range p.links {
		if len(stale) == 0 {
			break
		}
		delete(stale, link.node)
	}
	for node := range stale {
		p.forgetNode(node)
	}
	for addr, node := range p.forgotten {
		if node.Value() == nil {
			delete(p.forgotten, addr)
		}
	}
}

func (p *Pool) forgetNode(node *Node) {
	delete(p.nodes, node.Addr)
	p.freeIndexes, node.index = append(p.freeIndexes, node.index), noIndex
	p.forgotten[node.Addr] = weak.Make(node)
	if node.Traffic != (meter.Node{}) {
		p.kept = append(slices.Delete(p.kept, 0, max(len(p.kept)+1-keptCounters, 0)), node)
	}
	p.refusers = slices.DeleteFunc(p.refusers, func(refuser *Node) bool { return refuser == node })
	for _, profile := range p.profiles {
		delete(profile.spares, node)
		delete(profile.refusedUntil, node)
	}
}

// Nodes yields each node with its open shared links. It leaves out those that have
// been Unlisted for a minute and have no link.
func (p *Pool) Nodes() iter.Seq2[*Node, int] {
	return func(yield func(*Node, int) bool) {
		links := map[*Node]int{}
		for link := range p.links {
			if link.kind == sharedLink && link.state == linkReady {
				links[link.node]++
			}
		}
		for _, node := range p.nodes {
			if !yield(node, links[node]) {
				return
			}
		}
	}
}
