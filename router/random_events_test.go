package router_test

import (
	"fmt"
	"slices"
	"time"
)

// Clients pause while this many requests are unanswered.
const mostUnanswered = 24

// chooseEvents lists each event as often as it is likely. A seed has about half of
// the kinds of trouble, since all at once would hide what each one does.
func (d *driver) chooseEvents() (events []func()) {
	add := func(weight int, event func()) { events = append(events, slices.Repeat([]func(){event}, weight)...) }
	maybe := func(weight int, event func()) { add(weight*d.random.IntN(2), event) }
	add(30, d.sendSome)
	add(60, d.processSome)
	add(60, d.deliverSome)
	add(6, d.deliverPart)
	add(20, func() { d.pass(time.Millisecond << d.random.IntN(6)) })
	add(10, d.migrate)
	add(1, d.gossip)
	add(1, d.publishMap)
	if d.calm {
		return events
	}
	maybe(4, d.cutLink)
	maybe(2, d.clogLink)
	maybe(6, d.toggleDown)
	maybe(2, d.toggleDials)
	maybe(3, func() { d.pass(250 * time.Millisecond) })
	maybe(1, func() { d.pass(d.sim.settings.Timeout) })
	return events
}

func keysOf(tag string) (keys []string) {
	for i := range keysPerSlot {
		keys = append(keys, fmt.Sprint(tag, i))
	}
	return keys
}

func allKeys() (keys []string) {
	for _, tag := range hashTags {
		keys = append(keys, keysOf(tag)...)
	}
	return keys
}

func single(name string, args ...string) *request {
	return &request{commands: []words{append(words{name}, args...)}}
}

// sendSome pipelines a few requests, often on the same key.
func (d *driver) sendSome() {
	if d.unanswered >= mostUnanswered {
		return
	}
	client, tag := d.random.IntN(clientCount), pick(d.random, hashTags)
	keys, oneKey := shuffled(d.random, keysOf(tag)), d.random.IntN(3) == 0
	var operations []*operation
	for range 1 + d.random.IntN(4) {
		operations = append(operations, d.newOperation(client, func(value string) *request {
			if oneKey {
				return d.oneKeyRequest(keys[0], value)
			}
			return d.anyRequest(shuffled(d.random, keys), value)
		}))
	}
	d.send(client, operations...)
}

func (d *driver) oneKeyRequest(key, value string) *request {
	return pick(d.random, []*request{single("GET", key), single("SET", key, value), single("GETSET", key, value)})
}

func (d *driver) anyRequest(inSlot []string, value string) *request {
	keys := inSlot
	if d.random.IntN(3) == 0 {
		keys = shuffled(d.random, allKeys())
	}
	switch d.random.IntN(8) {
	case 0:
		return single("MGET", keys[:2+d.random.IntN(2)]...)
	case 1:
		return single("MSET", keys[0], value, keys[1], value)
	case 2:
		return &request{transaction: true, commands: []words{{"GETSET", inSlot[0], value}, d.oneKeyRequest(inSlot[1], value).commands[0]}}
	}
	return d.oneKeyRequest(inSlot[0], value)
}

// someLink returns one for which fits holds, or nil.
func (d *driver) someLink(fits func(*modelLink) bool) *modelLink {
	fitting := slices.DeleteFunc(slices.Clone(d.links), func(l *modelLink) bool { return !fits(l) })
	if len(fitting) == 0 {
		return nil
	}
	return pick(d.random, fitting)
}

func (l *modelLink) open() bool      { return !l.closed.Load() }
func (l *modelLink) hasInput() bool  { return len(l.input) > 0 }
func (l *modelLink) hasOutput() bool { return len(l.output) > 0 && l.open() }

func (d *driver) someOf(count int) int { return min(1+d.random.IntN(2*count), count) }

// processSome may choose a closed link: a node runs what it has already read.
func (d *driver) processSome() {
	if l := d.someLink((*modelLink).hasInput); l != nil {
		d.process(l, d.someOf(len(l.input)))
	}
}

func (d *driver) deliverSome() {
	if l := d.someLink((*modelLink).hasOutput); l != nil {
		d.deliver(l, d.someOf(len(l.output)))
	}
}

func (d *driver) deliverPart() {
	if l := d.someLink((*modelLink).hasOutput); l != nil && len(l.output[0]) > 1 {
		size := 1 + d.random.IntN(len(l.output[0])-1)
		d.logf("%s delivers %q", l.name, l.output[0][:size])
		l.write(l.output[0][:size])
		l.output[0] = l.output[0][size:]
	}
}

func (d *driver) cutLink() {
	if l := d.someLink((*modelLink).open); l != nil {
		l.input = l.input[:d.random.IntN(len(l.input)+1)]
		d.logf("%s is cut, with %d commands left to process", l.name, len(l.input))
		l.cut()
	}
}

// clogLink also cuts the link that it clogged before.
func (d *driver) clogLink() {
	if l := d.someLink(func(l *modelLink) bool { return l.open() && l.clogged.Load() }); l != nil {
		d.logf("%s is cut", l.name)
		l.cut()
	} else if l := d.someLink((*modelLink).open); l != nil {
		d.logf("%s clogs", l.name)
		l.clogged.Store(true)
	}
}

// toggleDown keeps at most one node down.
func (d *driver) toggleDown() {
	for _, name := range nodeNames {
		if n := d.cluster.nodes[name]; n.down {
			d.logf("%s is up", name)
			n.down = false
			return
		}
	}
	name := d.cluster.slots[pick(d.random, d.slots)].owner
	d.logf("%s is down", name)
	d.cluster.nodes[name].down = true
}

func (d *driver) toggleDials() {
	n := d.sim.nodes[pick(d.random, nodeNames)]
	n.refusesDials.Store(!n.refusesDials.Load())
	d.logf("%s refuses dials: %t", n.name, n.refusesDials.Load())
}

// migrate takes the next step in moving a slot.
func (d *driver) migrate() {
	number := pick(d.random, d.slots)
	slot, unmoved := d.cluster.slots[number], d.cluster.unmoved(number)
	switch {
	case slot.target == "":
		targets := d.targets[number]
		if i := slices.IndexFunc(targets, func(name nodeName) bool { return name != slot.owner }); i >= 0 && d.random.IntN(2) == 0 {
			slot.target = targets[i]
			d.targets[number] = slices.Delete(targets, i, i+1)
			d.logf("slot %d starts to move from %s to %s", number, slot.owner, slot.target)
		}
	case len(unmoved) > 0:
		key := pick(d.random, unmoved)
		d.logf("%s moves to %s", key, slot.target)
		d.cluster.moveKey(key)
	default:
		d.logf("slot %d is now on %s", number, slot.target)
		d.cluster.finishMigration(number)
	}
}

func (d *driver) gossip() {
	name := pick(d.random, nodeNames)
	d.logf("%s hears of all moves", name)
	d.cluster.gossip(name)
}

func (d *driver) publishMap() {
	name := pick(d.random, nodeNames)
	d.logf("map from %s: %v", name, d.cluster.nodes[name].owners)
	d.sim.publish(d.cluster.layoutSeenBy(name))
}

// heal ends all trouble.
func (d *driver) heal() {
	d.logf("all moves finish, clogged links are cut, and all nodes are well")
	for _, number := range d.slots {
		if d.cluster.slots[number].target != "" {
			d.cluster.finishMigration(number)
		}
	}
	for _, name := range nodeNames {
		d.cluster.gossip(name)
		d.cluster.nodes[name].down = false
		d.sim.nodes[name].refusesDials.Store(false)
	}
	for _, l := range d.links {
		if l.clogged.Load() {
			l.cut()
		}
	}
}
