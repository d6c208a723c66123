package router_test

import (
	"maps"
	"slices"

	"github.com/slotway/slotway/internal/resp"
)

// modelCluster keeps strings and judges commands as the nodes of Redis Cluster 7 do.
// It knows GET, MGET, SET, GETSET, MSET, ASKING, MULTI and EXEC.
type modelCluster struct {
	nodes       map[nodeName]*modelNode
	slots       map[int]*modelSlot
	deniesMulti bool
}

type modelNode struct {
	data   map[string]string
	owners map[int]nodeName // as far as it has heard
	down   bool
}

type modelSlot struct {
	owner  nodeName
	target nodeName // empty unless the slot is migrating
}

// linkState is what a node remembers of one connection.
type linkState struct {
	node            nodeName
	asking          bool
	inMulti, doomed bool
	queued          []words
	onWrite         func(key, value string)
}

func newModelCluster(slots []int) *modelCluster {
	c := &modelCluster{nodes: map[nodeName]*modelNode{}, slots: map[int]*modelSlot{}}
	owners := map[int]nodeName{}
	for _, slot := range slots {
		owners[slot] = firstLayout().owner(slot)
		c.slots[slot] = &modelSlot{owner: owners[slot]}
	}
	for _, name := range nodeNames {
		c.nodes[name] = &modelNode{data: map[string]string{}, owners: maps.Clone(owners)}
	}
	return c
}

func (w words) writes() bool { return w[0] != "GET" && w[0] != "MGET" }

func (w words) keys() (keys []string) {
	if !w.writes() {
		return w[1:]
	}
	for pair := range slices.Chunk(w[1:], 2) {
		keys = append(keys, pair[0])
	}
	return keys
}

func (c *modelCluster) process(s *linkState, command words) resp.Reply {
	defer func() { s.asking = command[0] == "ASKING" || s.asking && s.inMulti }()
	switch command[0] {
	case "ACL", "PING":
		return handshakeReply(s.node, firstLayout(), command)
	case "ASKING":
		return resp.OK
	case "MULTI":
		if c.deniesMulti {
			return resp.Error("NOPERM User default has no permissions to run the 'multi' command")
		}
		s.inMulti = true
		return resp.OK
	case "EXEC":
		return c.exec(s)
	}
	if refusal := c.refusal(s, command.keys()); refusal != nil {
		s.doomed = s.inMulti
		return refusal
	}
	if s.inMulti {
		s.queued = append(s.queued, command)
		return resp.Status("QUEUED")
	}
	return c.run(s, command)
}

func (c *modelCluster) exec(s *linkState) resp.Reply {
	if !s.inMulti {
		return resp.Error("ERR EXEC without MULTI")
	}
	defer func() { s.inMulti, s.doomed, s.queued = false, false, nil }()
	var keys []string
	for _, command := range s.queued {
		keys = append(keys, command.keys()...)
	}
	if refusal := c.refusal(s, keys); refusal != nil {
		return refusal
	}
	if s.doomed {
		return resp.Error("EXECABORT Transaction discarded because of previous errors.")
	}
	var results []resp.Reply
	for _, command := range s.queued {
		results = append(results, c.run(s, command))
	}
	return resp.Array(results...)
}

// refusal follows getNodeByQuery in Redis's cluster.c.
func (c *modelCluster) refusal(s *linkState, keys []string) resp.Reply {
	if len(keys) == 0 {
		return nil
	}
	n, number := c.nodes[s.node], slotOf(keys[0])
	slot, missing, several := c.slots[number], 0, false
	for _, key := range keys {
		if slotOf(key) != number {
			return resp.Error("CROSSSLOT Keys in request don't hash to the same slot")
		}
		if n.data[key] == "" {
			missing++
		}
		several = several || key != keys[0]
	}
	migrating, importing := slot.owner == s.node && slot.target != "", slot.target == s.node && s.asking
	switch {
	case n.down:
		return resp.Error("CLUSTERDOWN The cluster is down")
	case migrating && missing == len(keys):
		return resp.Errorf("ASK %d %s:%d", number, slot.target, nodePort)
	case missing > 0 && (migrating || importing && several):
		return resp.Error("TRYAGAIN Multiple keys request during rehashing of slot")
	case slot.owner != s.node && !importing:
		return resp.Errorf("MOVED %d %s:%d", number, n.owners[number], nodePort)
	}
	return nil
}

func (c *modelCluster) run(s *linkState, command words) resp.Reply {
	data := c.nodes[s.node].data
	var before []resp.Reply
	for _, key := range command.keys() {
		before = append(before, valueReply(data[key]))
	}
	if command.writes() {
		for pair := range slices.Chunk(command[1:], 2) {
			data[pair[0]] = pair[1]
			s.onWrite(pair[0], pair[1])
		}
	}
	switch command[0] {
	case "GET", "GETSET":
		return before[0]
	case "MGET":
		return resp.Array(before...)
	}
	return resp.OK
}

// valueReply takes the empty string for an absent key.
func valueReply(value string) resp.Reply {
	if value == "" {
		return null
	}
	return resp.Bulk(value)
}

// unmoved lists the slot's keys that its owner has.
func (c *modelCluster) unmoved(slot int) []string {
	keys := slices.Sorted(maps.Keys(c.nodes[c.slots[slot].owner].data))
	return slices.DeleteFunc(keys, func(key string) bool { return slotOf(key) != slot })
}

func (c *modelCluster) moveKey(key string) {
	slot := c.slots[slotOf(key)]
	source := c.nodes[slot.owner].data
	c.nodes[slot.target].data[key] = source[key]
	delete(source, key)
}

// finishMigration tells only the two nodes concerned. The others learn by gossip.
func (c *modelCluster) finishMigration(number int) {
	for _, key := range c.unmoved(number) {
		c.moveKey(key)
	}
	slot := c.slots[number]
	c.nodes[slot.owner].owners[number], c.nodes[slot.target].owners[number] = slot.target, slot.target
	slot.owner, slot.target = slot.target, ""
}

func (c *modelCluster) gossip(to nodeName) {
	for number, slot := range c.slots {
		c.nodes[to].owners[number] = slot.owner
	}
}

// layoutSeenBy may be out of date.
func (c *modelCluster) layoutSeenBy(name nodeName) layout {
	l := firstLayout()
	for slot, owner := range c.nodes[name].owners {
		l = l.withOwner(slot, owner)
	}
	return l
}
