package topology

import (
	"context"
	"net"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/slotway/slotway/internal/control"
	"github.com/slotway/slotway/internal/infotext"
)

const (
	probeEvery = 250 * time.Millisecond
	// probeFor is how long a shard is probed after Health last asked about it.
	probeFor = time.Minute
	// masterLead is how long the replicas' probes wait for their master's.
	masterLead = 50 * time.Millisecond
	// silentAfter is how long a probe may go unanswered by a serving node.
	silentAfter = 500 * time.Millisecond
	// maxMarks bounds how far back a lagging replica can be placed.
	maxMarks = 64
)

// position is a place in a replication stream.
type position struct {
	stream string
	offset int64
}

func (p position) includes(o position) bool { return p.stream == o.stream && p.offset >= o.offset }

// mark is a position that includes all that a master acknowledged before at.
type mark struct {
	position
	at time.Time
}

// sample is the outcome of one probe.
type sample struct {
	node *nodeProbe
	sent time.Time
	took time.Duration
	info map[string]string
	err  error
}

// nodeProbe belongs to its shard's goroutine, but for Node and the atomics.
type nodeProbe struct {
	Node
	shard    *shardProbe
	health   atomic.Pointer[Health]
	infoZone atomic.Pointer[string]

	client    *control.Client
	busySince time.Time // zero unless a probe is under way
	connected bool      // the last probe was answered
	latency   time.Duration
	reached   mark // the master's latest mark that this replica has passed
}

func (n *nodeProbe) watches(node Node) bool { return n.ID == node.ID && n.Addr == node.Addr }

// shardProbe samples one shard: the master's offset, then its replicas'.
type shardProbe struct {
	prober  *prober
	nodes   []*nodeProbe // the master first
	stop    context.CancelFunc
	wanted  atomic.Bool // Health was called since the last round
	active  atomic.Bool
	wake    chan struct{}
	samples chan sample
	marks   []mark // oldest first
}

// want writes shared memory only once per round, however often it is called.
func (s *shardProbe) want() {
	if !s.wanted.Load() {
		s.wanted.Store(true)
		signal(s.wake)
	}
}

func (s *shardProbe) run(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-s.wake:
			s.probeWhileWanted(ctx)
		}
	}
}

func (s *shardProbe) probeWhileWanted(ctx context.Context) {
	ctx, disconnect := context.WithCancel(ctx)
	s.active.Store(true)
	for _, node := range s.nodes {
		node.client = s.prober.watcher.access.Open(ctx, node.Addr)
		node.busySince, node.connected = time.Time{}, false
	}
	for wantedAt := time.Now(); ctx.Err() == nil && time.Since(wantedAt) < probeFor; {
		s.round(ctx)
		if s.wanted.Swap(false) || s.prober.always {
			wantedAt = time.Now()
		}
	}
	disconnect()
	s.active.Store(false)
	for _, node := range s.nodes {
		node.health.Store(nil)
	}
}

func (s *shardProbe) round(ctx context.Context) {
	turn := s.prober.limit.ReserveN(time.Now(), min(len(s.nodes), probeBurst))
	s.collect(ctx, turn.Delay(), nil)
	began, master := time.Now(), s.nodes[0]
	if s.send(ctx, master) {
		s.collect(ctx, max(masterLead, 2*master.latency), master)
	}
	for _, replica := range s.nodes[1:] {
		s.send(ctx, replica)
	}
	s.collect(ctx, probeEvery-time.Since(began), nil)
}

// send starts a probe of node, unless one is under way.
func (s *shardProbe) send(ctx context.Context, node *nodeProbe) bool {
	if node.Addr == "" || !node.busySince.IsZero() || ctx.Err() != nil {
		return false
	}
	node.busySince = time.Now()
	client, connected := node.client, node.connected
	s.prober.watcher.tasks.Go(func() { send(ctx, s.samples, node.sample(ctx, client, connected)) })
	return true
}

// sample runs on a goroutine of its own.
func (n *nodeProbe) sample(ctx context.Context, client *control.Client, connected bool) sample {
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	if !connected {
		// This also keeps the handshake out of the measured round trip.
		info, err := client.Info(ctx, "server").Result()
		if err != nil {
			return sample{node: n, err: err}
		}
		if zone := infotext.Fields(info)["availability_zone"]; zone != "" && n.infoZone.Swap(&zone) == nil && zone != n.Zone {
			n.shard.prober.watcher.Refresh()
		}
	}
	// Redis 6.2 takes one section per INFO.
	pipe := client.Pipeline()
	replication, persistence := pipe.Info(ctx, "replication"), pipe.Info(ctx, "persistence")
	sent := time.Now()
	_, err := pipe.Exec(ctx)
	return sample{n, sent, time.Since(sent), infotext.Fields(replication.Val() + "\n" + persistence.Val()), err}
}

// collect records samples for a while, or until one comes from awaited.
func (s *shardProbe) collect(ctx context.Context, wait time.Duration, awaited *nodeProbe) {
	for end := time.Now().Add(wait); time.Now().Before(end); {
		select {
		case <-ctx.Done():
			return
		case got := <-s.samples:
			if s.record(got); got.node == awaited {
				return
			}
		case <-time.After(min(time.Until(end), probeEvery)):
			for _, node := range s.nodes {
				if !node.busySince.IsZero() && time.Since(node.busySince) > silentAfter+2*node.latency {
					node.publish(false)
				}
			}
		}
	}
}

func (s *shardProbe) record(got sample) {
	node := got.node
	node.busySince, node.connected = time.Time{}, got.err == nil
	if got.err != nil {
		if control.CauseOf(got.err) == control.Denied {
			s.prober.watcher.log.warnOnce("INFO is not allowed, so no replica is known to be fit for reads", node.Addr)
		}
		node.publish(false)
		return
	}
	if node.latency == 0 {
		node.latency = got.took
	}
	node.latency += (got.took - node.latency) / 4

	isMaster := node == s.nodes[0]
	switch {
	case isMaster != (got.info["role"] == "master"):
		s.prober.watcher.Refresh()
		if node.reached = (mark{}); isMaster {
			s.marks = nil
		}
		node.publish(false)
	case got.info["loading"] == "1", got.info["async_loading"] == "1":
		node.reached = mark{}
		node.publish(false)
	case isMaster:
		node.reached = mark{got.position("master_repl_offset"), got.sent}
		s.marks = append(s.marks[max(0, len(s.marks)+1-maxMarks):], node.reached)
		node.publish(true)
	default:
		s.recordReplica(got)
	}
}

func (s *shardProbe) recordReplica(got sample) {
	node, applied := got.node, got.position("slave_repl_offset")
	if !applied.includes(node.reached.position) {
		node.reached = mark{}
	}
	for _, m := range slices.Backward(s.marks) {
		if applied.includes(m.position) {
			node.reached = m
			break
		}
	}
	// The stream names the master exactly; its address serves until it answers.
	followsMaster := net.JoinHostPort(got.info["master_host"], got.info["master_port"]) == s.nodes[0].Addr
	if len(s.marks) > 0 {
		followsMaster = applied.stream == s.marks[len(s.marks)-1].stream
	}
	linked := got.info["master_link_status"] == "up"
	node.health.Store(&Health{
		Serving: followsMaster && linked, Orphaned: followsMaster && !linked && s.justCutOff(got),
		Latency: node.latency, CaughtUp: node.reached.at,
	})
}

// A replica without a link to its master stands in for it for orphanLife, if it
// had all that the master had orphanLag before that was last seen.
const orphanLife, orphanLag = time.Minute, 2 * time.Second

func (s *shardProbe) justCutOff(got sample) bool {
	seconds, err := strconv.Atoi(got.info["master_link_down_since_seconds"])
	if err != nil || seconds < 0 || seconds > int(orphanLife.Seconds()) {
		return false
	}
	return len(s.marks) == 0 || s.marks[len(s.marks)-1].at.Sub(got.node.reached.at) < orphanLag
}

func (got sample) position(offsetField string) position {
	offset, _ := strconv.ParseInt(got.info[offsetField], 10, 64)
	return position{got.info["master_replid"], offset}
}

func (n *nodeProbe) publish(serving bool) {
	n.health.Store(&Health{Serving: serving, Latency: n.latency, CaughtUp: n.reached.at})
}
