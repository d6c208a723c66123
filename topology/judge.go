package topology

import "time"

// overruleAfter is how long most masters must contradict the map, with no
// node confirming it, before they are believed against the epochs.
const overruleAfter = 2 * time.Second

// verdict is how far a view can be trusted. The better ones are greater.
type verdict uint8

const (
	behind   verdict = iota // it would undo a change, or lose slots
	foreign                 // it describes another cluster
	doubtful                // it undoes nothing, but its node is isolated or lags
	unproven                // it moves slots, and has no epochs to show for it
	sound
)

// judge keeps the map from moving backwards.
type judge struct {
	current *view // nil before the first
	// dissenters are the masters that have contradicted the current view since
	// it was last confirmed, the first of them at dissentSince.
	dissenters   map[string]bool
	dissentSince time.Time
}

// weigh compares v with the current view. With behind, it also returns the
// master whose slot v disputes: the best node to ask next.
func (j *judge) weigh(v *view) (verdict, Node) {
	result := sound
	if v.isolated {
		result = doubtful
	}
	cur := j.current
	if cur == nil {
		return result, Node{}
	}
	if !related(v, cur) {
		return foreign, Node{}
	}
	hasEpochs := v.epochs != nil && cur.epochs != nil
	for slot := range Slots {
		sameRun := slot > 0 && v.layout.shardAt[slot] == v.layout.shardAt[slot-1] &&
			cur.layout.shardAt[slot] == cur.layout.shardAt[slot-1]
		if sameRun || cur.layout.ShardOf(slot) < 0 {
			continue
		}
		owner, claimant := cur.layout.Shards[cur.layout.ShardOf(slot)].Master, v.layout.ownerOf(slot)
		older := v.currentEpoch < cur.currentEpoch
		if hasEpochs {
			older = v.epochs[claimant] < cur.epochs[owner.ID]
		}
		switch {
		case claimant == owner.ID:
			if older {
				result = min(result, doubtful)
			}
		case claimant == "":
			return behind, owner
		case v.self == owner.ID && !v.isolated:
			// The owner itself says that it gave the slot away.
		case older:
			return behind, owner
		case !hasEpochs && v.currentEpoch == cur.currentEpoch:
			result = min(result, unproven)
		}
	}
	return result, Node{}
}

// related reports whether two views have a node in common.
func related(v, cur *view) bool {
	for node := range cur.layout.nodes() {
		if v.knows(node.ID) {
			return true
		}
	}
	return false
}

// overruled counts a view that is behind as a vote, and reports whether the
// votes now outweigh the current view. Operators can move or drop slots without
// raising an epoch, and the map must follow them in the end.
func (j *judge) overruled(v *view, disputed Node, now time.Time) bool {
	if len(j.dissenters) == 0 {
		j.dissenters, j.dissentSince = make(map[string]bool), now
	}
	votes := 0
	for _, shard := range v.layout.Shards {
		if shard.Master.ID == v.self {
			j.dissenters[v.self] = true
		}
		if j.dissenters[shard.Master.ID] {
			votes++
		}
	}
	if now.Sub(j.dissentSince) < overruleAfter || votes <= len(v.layout.Shards)/2 {
		return false
	}
	cur := j.current.layout
	if !v.knows(disputed.ID) && v.layout.covered() >= cur.covered() {
		return true // the owner was removed, and its slots given out again
	}
	// A lone shard's deposed master is not a majority against its successor.
	return votes > len(cur.Shards)/2 && (votes > 1 || j.dissenters[disputed.ID])
}

// accept makes v the current view.
func (j *judge) accept(v *view, how verdict) {
	if j.current != nil && how >= doubtful {
		v.inherit(j.current)
	}
	j.current, j.dissenters = v, nil
}
