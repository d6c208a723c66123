package topology

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"sync"
	"time"
)

// maxFormer bounds how many clusters that were left are watched for.
const maxFormer = 4

var errRebuilt = errors.New("none of the known nodes answers, and a seed that led to them leads to other nodes now")

// kin is what keeps a watcher with its own cluster. Only Run's goroutine uses it.
type kin struct {
	// former are the clusters that fell silent and were left, oldest first.
	former  []*view
	looking bool // a lookAround is under way
	// returned is a view of former[returnedTo], which is to be adopted.
	returned   *answer
	returnedTo int
}

// findings is the outcome of a lookAround.
type findings struct {
	seeds  map[*peer]*view
	former [][]*view // of each former cluster, from those of its nodes that answered
}

// askEach returns the views of those addresses that give one, over connections
// of their own. With one that is enough, it does not wait for the others.
func (w *Watcher) askEach(ctx context.Context, addrs []string, enough func(*view) bool) (views []*view) {
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	var mu sync.Mutex
	var asking sync.WaitGroup
	for _, addr := range addrs {
		asking.Go(func() {
			client := w.access.Open(ctx, addr)
			defer client.Close()
			if v, err := fetchView(ctx, client, addr); err == nil {
				mu.Lock()
				defer mu.Unlock()
				if views = append(views, v); enough != nil && enough(v) {
					cancel()
				}
			}
		})
	}
	asking.Wait()
	return views
}

// someAddrs lists an address from each of a few shards.
func someAddrs(m *Map, anyNode bool) (addrs []string) {
	for _, i := range rand.Perm(len(m.Shards)) {
		node := m.Shards[i].Master
		if nodes := append([]Node{node}, m.Shards[i].Replicas...); anyNode {
			node = nodes[rand.IntN(len(nodes))]
		}
		if node.Addr != "" && len(addrs) < panelSize {
			addrs = append(addrs, node.Addr)
		}
	}
	return addrs
}

// reachesMember reports whether an address that v announces leads to its cluster.
func (w *Watcher) reachesMember(ctx context.Context, v *view) bool {
	ours := func(other *view) bool { return related(other, v) }
	return slices.ContainsFunc(w.askEach(ctx, someAddrs(v.layout, false), ours), ours)
}

// noteReached records that a peer has answered for this cluster, or at least answered.
func (w *Watcher) noteReached(a *answer) {
	switch cur := w.judge.current; {
	case a.view != nil && cur != nil && !related(a.view, cur):
	case a.view == nil && !a.replied():
	default:
		a.peer.ours = a.peer.ours || a.view != nil && cur != nil
		if slices.Contains(w.peers.members, a.peer) {
			w.reachedAt = time.Now()
		}
	}
}

// lookAround asks, in the background, the seeds that have never been seen to be
// of this cluster, and the clusters that were left. The outcome arrives on w.found.
func (w *Watcher) lookAround(ctx context.Context) {
	strangers := slices.DeleteFunc(slices.Clone(w.peers.seeds), func(p *peer) bool { return p.ours })
	if w.kin.looking || w.judge.current == nil || len(strangers)+len(w.kin.former) == 0 {
		return
	}
	w.kin.looking = true
	former := slices.Clone(w.kin.former)
	w.tasks.Go(func() {
		f := findings{seeds: map[*peer]*view{}, former: make([][]*view, len(former))}
		var asking sync.WaitGroup
		for i, old := range former {
			asking.Go(func() {
				f.former[i] = slices.DeleteFunc(w.askEach(ctx, someAddrs(old.layout, true), nil), func(v *view) bool { return !related(v, old) })
			})
		}
		var addrs []string
		for _, p := range strangers {
			addrs = append(addrs, p.addr)
		}
		for _, v := range w.askEach(ctx, addrs, nil) {
			f.seeds[find(strangers, v.from)] = v
		}
		asking.Wait()
		send(ctx, w.found, f)
	})
}

// takeFindings reports whether a former cluster is back. One node of it is not
// enough, since it may be all that is left.
func (w *Watcher) takeFindings(f findings) (returned bool) {
	w.kin.looking = false
	for p, v := range f.seeds {
		if related(v, w.judge.current) {
			p.ours = true
		} else if !p.ours {
			w.log.warnOnce("a seed leads to another cluster, and is not followed: "+p.addr, p.addr)
		}
	}
	for i, views := range f.former[:min(len(f.former), len(w.kin.former))] {
		views = slices.DeleteFunc(views, func(v *view) bool { return v.isolated || !related(v, w.kin.former[i]) })
		if len(views) >= min(2, len(w.kin.former[i].layout.Shards)) {
			w.kin.returned, w.kin.returnedTo = &answer{peer: &peer{addr: views[0].from}, view: views[0], verdict: foreign}, i
			return true
		}
	}
	return false
}

// changeCluster comes before a view of another cluster is adopted.
func (w *Watcher) changeCluster(a *answer) {
	k := &w.kin
	if a != k.returned {
		k.returnedTo = slices.IndexFunc(k.former, func(old *view) bool { return related(a.view, old) })
	}
	if k.returned = nil; k.returnedTo >= 0 {
		k.former = k.former[:k.returnedTo]
		w.log.Warn("going back to the earlier cluster, whose nodes answer again", "node", a.peer.addr)
	} else {
		if len(k.former) == maxFormer {
			k.former = slices.Delete(k.former, 1, 2) // the first is the one that the proxy was started for
		}
		k.former = append(k.former, w.judge.current)
		w.log.Warn("adopting a cluster that seems to have been rebuilt", "seed", a.peer.addr, "error", errRebuilt)
	}
	w.facts.partial = true
}
