package chaos

import (
	"slices"
	"strconv"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/test/harness"
)

const (
	// The nodes are quick to give up on each other only when one is to crash: on a
	// busy machine they would otherwise fail over, and lose writes, at any time.
	calmNodeTimeout  = 5 * time.Second
	crashNodeTimeout = time.Second

	hastyTimeout = 150 * time.Millisecond
)

// fault is what happens during one round. When inflict returns, it is over.
type fault struct {
	name    string
	planned bool
	inflict func(*run)
}

var cutLinks = fault{name: "links cut mid-reply", inflict: (*run).cutLinks}

// Each pass of the schedule takes all of these, in a new order.
var faults = []fault{
	{name: "slot moves", planned: true, inflict: (*run).moveSlots},
	{name: "failover", planned: true, inflict: (*run).failOver},
	{name: "master killed", inflict: (*run).killMaster},
	{name: "master frozen until replaced", inflict: (*run).freezeMaster},
	{name: "master frozen past the time-out", inflict: (*run).outlastTimeout},
	{name: "proxy killed", inflict: (*run).killProxy},
	cutLinks,
}

// faultsOf adds those that only some servers allow.
func faultsOf(cluster *harness.Cluster) []fault {
	if !localcluster.MigratesAtomically(cluster.Master(0), cluster.Master(1)) {
		return faults
	}
	return append(slices.Clip(faults), fault{name: "atomic slot moves", planned: true, inflict: (*run).moveSlotsAtomically})
}

// linger lets the clients meet the present state for a random time.
func (r *run) linger(limit time.Duration) { time.Sleep(time.Duration(r.schedule.Int64N(int64(limit)))) }

func (r *run) moveSlots() {
	for range 6 {
		r.moveSlot(func() { r.linger(30 * time.Millisecond) })
	}
}

// moveSlotsAtomically slows each snapshot down, so that many writes follow it.
func (r *run) moveSlotsAtomically() {
	r.cluster.OnAll(r.t, "CONFIG SET rdb-key-save-delay 2000")
	for range 4 {
		tag, to := r.chooseMove()
		require.NoError(r.t, r.cluster.MoveAtomically(r.t.Context(), to, r.slots[tag]))
		r.faults["slot moved atomically"]++
		r.linger(100 * time.Millisecond)
	}
	r.cluster.OnAll(r.t, "CONFIG SET rdb-key-save-delay 0")
}

// chooseMove picks a slot in use, and another master for it.
func (r *run) chooseMove() (tag int, to *localcluster.Node) {
	tag, masters := r.schedule.IntN(len(tags)), r.cluster.Masters()
	return tag, masters[(r.shardOf(tag)+1+r.schedule.IntN(len(masters)-1))%len(masters)]
}

// moveSlot moves a slot in use, its current keys one by one, with a call of
// meanwhile between the steps.
func (r *run) moveSlot(meanwhile func()) {
	ctx := r.t.Context()
	tag, to := r.chooseMove()
	migration, err := r.cluster.BeginMove(ctx, r.slots[tag], to)
	require.NoError(r.t, err)
	for _, index := range r.schedule.Perm(keysPerTag) {
		meanwhile()
		require.NoError(r.t, migration.MoveKeys(ctx, key{r.generation(), tag, index}.String()))
	}
	require.NoError(r.t, migration.Finish(ctx))
	r.faults["slot moved"]++
	meanwhile()
}

func (r *run) shardOf(tag int) int {
	return slices.Index(r.cluster.Masters(), r.cluster.Owner(r.slots[tag]))
}

// nextVictim takes the shards in use in turn, because masters will not vote on
// the same one twice in quick succession.
func (r *run) nextVictim() int {
	for {
		r.victim = (r.victim + 1) % len(r.cluster.Masters())
		for tag := range tags {
			if r.shardOf(tag) == r.victim {
				return r.victim
			}
		}
	}
}

func (r *run) failOver() {
	require.NoError(r.t, r.cluster.Failover(r.t.Context(), r.nextVictim()))
	r.faults["failover"]++
}

func (r *run) killMaster() {
	r.crash((*localcluster.Node).Kill, func(n *localcluster.Node) error { return n.Restart(r.t.Context()) })
	r.faults["master killed"]++
}

func (r *run) freezeMaster() {
	r.crash(func(n *localcluster.Node) { require.NoError(r.t, n.Freeze()) }, (*localcluster.Node).Thaw)
	r.faults["master frozen until replaced"]++
}

// crash stops a master, and brings it back once its replica has taken over.
func (r *run) crash(stop func(*localcluster.Node), revive func(*localcluster.Node) error) {
	master := r.cluster.Master(r.nextVictim())
	r.setNodeTimeout(crashNodeTimeout)
	stop(master)
	require.NoError(r.t, r.cluster.WaitSettled(r.t.Context()))
	require.NoError(r.t, revive(master))
	r.setNodeTimeout(calmNodeTimeout)
}

func (r *run) setNodeTimeout(timeout time.Duration) {
	r.cluster.OnAll(r.t, "CONFIG SET cluster-node-timeout "+strconv.FormatInt(timeout.Milliseconds(), 10))
}

// outlastTimeout has commands expire in every state, and their replies come late.
func (r *run) outlastTimeout() {
	r.restartProxy(hastyTimeout)
	for range 3 {
		r.linger(100 * time.Millisecond)
		master := r.cluster.Owner(r.slots[r.schedule.IntN(len(tags))])
		require.NoError(r.t, master.Freeze())
		time.Sleep(hastyTimeout)
		r.linger(hastyTimeout)
		require.NoError(r.t, master.Thaw())
		r.faults["master frozen past the time-out"]++
	}
	r.moveSlot(func() { r.linger(hastyTimeout) })
	r.restartProxy(patientTimeout)
}

func (r *run) killProxy() {
	r.moveSlot(func() { r.linger(10 * time.Millisecond) })
	r.restartProxy(patientTimeout)
}

func (r *run) restartProxy(timeout time.Duration) {
	r.restarted.restart(timeout)
	r.faults["proxy killed and restarted"]++
}

// cutLinks cuts links at a random byte of their replies, while slots move.
func (r *run) cutLinks() {
	cut := func() {
		master := r.cluster.Owner(r.slots[r.schedule.IntN(len(tags))])
		r.cluster.Relay(master).CutAfter(r.schedule.IntN(300))
		r.faults["link set to be cut mid-reply"]++
		r.linger(40 * time.Millisecond)
	}
	for range 3 {
		r.moveSlot(func() { cut(); cut() })
	}
	for _, n := range r.cluster.Nodes() {
		r.cluster.Relay(n).CutAfter(-1) // calls off a cut that is still due
	}
}
