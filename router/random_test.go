package router_test

import (
	"cmp"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"
)

var (
	firstSeed = flag.Uint64("router.seed", 1, "the first seed of TestRandomEvents")
	seedCount = flag.Uint64("router.seeds", 40, "how many seeds it tries")
)

const (
	eventsPerSeed = 400
	clientCount   = 3
	keysPerSlot   = 3
)

var hashTags = []string{"{b}", "{c}"}

// TestRandomEvents holds the router to promises 1 to 4 of docs/guarantees.md. A seed
// fixes the choices, but not the order in which goroutines or equal timers run, so
// the log is the record of a failure.
func TestRandomEvents(t *testing.T) {
	for seed := *firstSeed; seed < *firstSeed+*seedCount; seed++ {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			simulate(t, func(s *simulation) {
				d := newDriver(s, seed)
				defer func() {
					if t.Failed() {
						t.Logf("-router.seed %d -router.seeds 1\n%s", seed, strings.Join(d.log, "\n"))
					}
				}()
				d.run()
			})
		})
	}
}

// driver plays clients, network and operator against a modelCluster.
type driver struct {
	sim     *simulation
	random  *rand.Rand
	began   time.Time
	log     []string
	calm    bool // slots move, but nothing fails, so every request must succeed
	cluster *modelCluster
	slots   []int
	// targets are the nodes that each slot may still move to. With a second move to
	// the same node, a delayed ASKING would find it importing again, and a key missing.
	targets map[int][]nodeName
	links   []*modelLink
	clients []*client

	history    history
	byRequest  map[*request]*operation
	byName     map[string]*operation
	unanswered int
}

// modelLink is a connection, with what its node has yet to process and to deliver.
type modelLink struct {
	*connection
	name   string
	state  linkState
	input  []words
	output [][]byte // one for each reply
}

func newDriver(s *simulation, seed uint64) *driver {
	d := &driver{
		sim: s, random: rand.New(rand.NewPCG(seed, 0)), began: time.Now(), calm: seed%4 == 0,
		targets: map[int][]nodeName{}, byRequest: map[*request]*operation{}, byName: map[string]*operation{},
	}
	for _, tag := range hashTags {
		slot := slotOf(tag)
		d.slots = append(d.slots, slot)
		// A slot that comes back between two commands lets the second overtake the first.
		d.targets[slot] = slices.DeleteFunc(shuffled(d.random, nodeNames), func(name nodeName) bool {
			return d.calm && name == firstLayout().owner(slot)
		})
	}
	d.cluster = newModelCluster(d.slots)
	d.cluster.deniesMulti = !d.calm && d.random.IntN(5) == 0
	for range clientCount {
		d.clients = append(d.clients, s.newClient())
	}
	return d
}

func pick[T any](random *rand.Rand, items []T) T { return items[random.IntN(len(items))] }

func shuffled[T any](random *rand.Rand, items []T) []T {
	items = slices.Clone(items)
	random.Shuffle(len(items), func(i, j int) { items[i], items[j] = items[j], items[i] })
	return items
}

func (d *driver) logf(format string, args ...any) {
	d.log = append(d.log, fmt.Sprintf("%10v  ", time.Since(d.began))+fmt.Sprintf(format, args...))
}

func (d *driver) run() {
	events := d.chooseEvents()
	for range eventsPerSeed {
		pick(d.random, events)()
		d.collect()
	}
	d.heal()
	d.drain()

	// A healthy cluster serves everyone again, and has lost nothing.
	healed := len(d.history.operations)
	for client := range d.clients {
		d.send(client, d.newOperation(client, func(string) *request { return single("MGET", allKeys()...) }))
	}
	d.drain()
	d.pass(2 * d.sim.settings.Timeout)
	d.collect()
	if err := d.history.check(); err != nil {
		d.sim.t.Fatal(err)
	}
	for i, o := range d.history.operations {
		if o.reply.IsError() && (i >= healed || d.calm) {
			d.sim.t.Fatalf("%s got %s from a healthy cluster", o, showReply(o.reply))
		}
	}
}

// drain lets the nodes work until every request has its reply, or should have had it.
func (d *driver) drain() {
	for end := time.Now().Add(10 * d.sim.settings.Timeout); time.Now().Before(end); {
		d.collect()
		if i := slices.IndexFunc(d.links, (*modelLink).busy); i >= 0 {
			d.process(d.links[i], len(d.links[i].input))
			d.deliver(d.links[i], len(d.links[i].output))
		} else if d.unanswered > 0 {
			d.pass(32 * time.Millisecond)
		} else {
			return
		}
	}
}

func (l *modelLink) busy() bool { return len(l.input) > 0 || len(l.output) > 0 }

func (d *driver) collect() {
	arrivals, answers := d.sim.settle()
	slices.SortStableFunc(arrivals, func(a, b arrival) int { return cmp.Compare(a.connection.node.name, b.connection.node.name) })
	for _, a := range arrivals {
		l := d.linkOf(a.connection)
		l.input = append(l.input, a.command)
		d.logf("%s gets %s", l.name, a.command)
	}
	for _, a := range answers {
		o := d.byRequest[a.request]
		d.logf("client%d gets %s for %s", o.client, showReply(a.reply), o.name)
		if o.reply != nil {
			d.sim.t.Fatalf("%s got a second reply", o)
		}
		o.reply, o.answeredAt = a.reply, len(d.history.writes)
		d.unanswered--
	}
}

func (d *driver) linkOf(c *connection) *modelLink {
	if i := slices.IndexFunc(d.links, func(l *modelLink) bool { return l.connection == c }); i >= 0 {
		return d.links[i]
	}
	l := &modelLink{connection: c, name: fmt.Sprintf("%s#%d", c.node.name, len(d.links))}
	l.state = linkState{node: c.node.name, onWrite: func(key, value string) {
		o := d.byName[value]
		d.history.writes = append(d.history.writes, write{key: key, by: o, stray: o.reply != nil || c.closed.Load()})
	}}
	d.links = append(d.links, l)
	return l
}

func (d *driver) send(client int, operations ...*operation) {
	var requests []*request
	for _, o := range operations {
		d.logf("client%d %s as %s", client, o.request, o.name)
		requests = append(requests, o.request)
	}
	d.clients[client].send(requests...)
}

// newOperation gives build the value to write. Names sort in the order made.
func (d *driver) newOperation(client int, build func(value string) *request) *operation {
	name := fmt.Sprintf("r%04d", len(d.history.operations))
	o := &operation{request: build(name), client: client, name: name, sentAt: len(d.history.writes)}
	d.history.operations = append(d.history.operations, o)
	d.byRequest[o.request], d.byName[name] = o, o
	d.unanswered++
	return o
}

func (d *driver) process(l *modelLink, count int) {
	for _, command := range l.input[:count] {
		reply := d.cluster.process(&l.state, command)
		d.logf("%s processes %s: %s", l.name, command, showReply(reply))
		l.output = append(l.output, reply)
	}
	l.input = l.input[count:]
}

func (d *driver) deliver(l *modelLink, count int) {
	if count > 0 {
		d.logf("%s delivers %d replies", l.name, count)
		l.write(slices.Concat(l.output[:count]...))
		l.output = l.output[count:]
	}
}

func (d *driver) pass(span time.Duration) {
	d.logf("after %v", span)
	time.Sleep(span)
}
