package backend

import "iter"

// Nodes yields every node that the pool has known, with its open shared links.
func (p *Pool) Nodes() iter.Seq2[*Node, int] {
	return func(yield func(*Node, int) bool) {
		links := make([]int, len(p.nodes))
		for link := range p.links {
			if link.kind == sharedLink && link.state == linkReady {
				links[link.node.index]++
			}
		}
		for _, node := range p.nodes {
			if !yield(node, links[node.index]) {
				return
			}
		}
	}
}
