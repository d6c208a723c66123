package blocking

import (
	"math"
	"slices"
	"time"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/core"
	"github.com/slotway/slotway/router/internal/outcome"
)

// A key that could not be read is tried again this soon.
const unreadableRetry = 100 * time.Millisecond

// Planner recasts a command so that it can wait without consuming, and then take
// key by key with commands that do not block.
type Planner func(w *waiter, spec *command.Spec, request *resp.Request) popPlan

// popPlan is a command in that form.
type popPlan struct {
	keys     [][]byte
	purposes []string // of each key's line
	measure  string   // the command that gives a key's length
	// first is the attempt on arrival, and again one after a change, given each
	// key's length. Both give neither reply nor error when there is nothing to take.
	// A command that will not wait has no arrival.
	first func(*arrival) (resp.Reply, error)
	again func(lengths []length, ahead func(key int) int) (resp.Reply, error)
	// always calls again even if the keys are empty.
	always bool
	// immediate is the reply to a command that may not wait, if not a null array.
	immediate resp.Reply
	// malformed says that the proxy cannot read the arguments.
	malformed bool
}

// length is what reading a key's length gave.
type length struct {
	read  bool // a node has answered
	count int64
	err   error
}

func lengthOf(count int64, err error) length { return length{!outcome.DidNotRun(err), count, err} }

// elements is what a length says to a waiter. A key of another type has nothing
// for it; any other error leaves it to the taking command to find out.
func (l length) elements() int64 {
	if l.read && l.err != nil && !resp.HasCode(l.err, "WRONGTYPE") {
		return math.MaxInt64
	}
	return l.count
}

// multiWait is a wait in the proxy. The first in each key's line has that key
// tracked; the others sleep until they are first somewhere.
type multiWait struct {
	waiter
	popPlan
	waits   *Waits
	places  []*place
	trouble error // why the last look was incomplete
}

// run takes what is there, or waits for it.
func (w *multiWait) run(limit timeLimit) (resp.Reply, error) {
	j := w.job
	j.RenewDeadline()
	names := make([]lineName, len(w.keys))
	for i, key := range w.keys {
		names[i] = w.lineAt(key, w.purposes[i])
	}
	a := arrive(&w.waiter, names)
	defer a.end()
	if reply, err := w.first(a); reply != nil || err != nil && (!j.Blocked() || !outcome.DidNotRun(err)) {
		return reply, err
	}
	w.places = w.lines.join(&w.waiter, names...)
	defer w.lines.leave(w.places...)
	a.end()
	j.MarkBlocked()

	for !j.Interrupted() {
		if j.Now() >= w.end(limit) {
			return j.Protocol().NullArray(), w.trouble
		}
		reply, pause, err := w.look()
		if reply != nil || err != nil {
			return reply, err
		}
		j.Task.WaitUntil(min(w.end(limit), j.Now()+pause), w.stirred)
	}
	return j.Interruption(j.Protocol().NullArray())
}

// end is later while a key cannot be read: it may not be called empty, and its
// node gets the time that any command would give it.
func (w *multiWait) end(limit timeLimit) time.Duration {
	if w.trouble != nil {
		return limit.end + w.job.Router.Settings.Timeout
	}
	return limit.end
}

func (w *multiWait) stirred() bool { return w.nudged.Load() || w.job.Interrupted() }

// look reads the keys at which the client is first, which has them tracked, and
// tries to take if one has something. Without an outcome it says when to look again.
func (w *multiWait) look() (reply resp.Reply, pause time.Duration, err error) {
	w.nudged.Store(false)
	w.trouble = nil
	w.job.RenewDeadline()
	var led, others []int
	for i, place := range w.places {
		if _, first := w.lines.before(place); first {
			led = append(led, i)
		} else {
			others = append(others, i)
		}
	}
	if len(led) == 0 {
		return nil, endless, nil
	}
	lengths := make([]length, len(w.keys))
	for i, at := range w.read(led, lengths, false) {
		w.lines.settle(w.places[led[i]], at, false)
	}
	// An earlier arrival may have stepped ahead during the read, and then takes first.
	leadsToElement := func(key int) bool {
		_, first := w.lines.before(w.places[key])
		return first && lengths[key].elements() > 0
	}
	if w.always || slices.ContainsFunc(led, leadsToElement) {
		if w.read(others, lengths, true); !w.job.Interrupted() {
			reply, err = w.again(lengths, func(key int) int { return w.lines.ahead(w.places[key]) })
		}
	}
	if outcome.DidNotRun(err) {
		err, w.trouble = nil, err
	}
	if w.trouble != nil {
		return reply, unreadableRetry, err
	}
	return reply, recheckInterval, err
}

// read fills in the lengths of some keys, and returns for each the node that will
// report its next change, if any. A silent node is given up at the deadline, or as
// soon as there is something better to do.
func (w *multiWait) read(keys []int, lengths []length, hurried bool) (at []string) {
	j := w.job
	at = make([]string, len(keys))
	reads := j.Go(len(keys), func(j *core.Job, i int) {
		lengths[keys[i]], at[i] = w.waits.watch(j, w.measure, w.places[keys[i]].lineName)
	})
	if !j.Task.WaitUntil(j.Now()+core.DemotionGrace, reads.Done) {
		j.Task.Wait(func() bool {
			return reads.Done() || hurried || w.stirred() || slices.ContainsFunc(keys, func(key int) bool { return lengths[key].elements() > 0 })
		})
		reads.Cancel()
	}
	reads.Wait()
	for _, key := range keys {
		if !lengths[key].read {
			w.trouble = lengths[key].err
		}
	}
	return at
}

// arrival is a command that has come to wait on several slots, and does not yet
// know whether it must. Finding out takes round trips, in which a later command
// could overtake it. So it has a ticket for the place that it may take among
// the waiters, and stands in lines of its own with the other arrivals.
type arrival struct {
	*waiter
	places []*place // by key
	passed int      // the keys before this one have been given up
}

func arrive(w *waiter, names []lineName) *arrival {
	own := make([]lineName, len(names))
	for i, name := range names {
		own[i], own[i].kind.arriving = name, true
	}
	return &arrival{waiter: w, places: w.lines.join(w, own...)}
}

// passBefore gives up the keys before one.
func (a *arrival) passBefore(key int) {
	a.lines.leave(a.places[a.passed:key]...)
	a.passed = key
}

func (a *arrival) end() { a.passBefore(len(a.places)) }

// giveWay is called before taking one of a key's spare elements. If earlier
// arrivals could want them all, it lets those decide first and reports true.
func (a *arrival) giveWay(key int, spare int64) (waited bool) {
	if a.passBefore(key); spare > int64(a.lines.ahead(a.places[key])) {
		return false
	}
	a.job.Task.WaitUntil(a.job.Now()+turnPatience, func() bool {
		a.nudged.Store(false)
		_, first := a.lines.before(a.places[key])
		return first
	})
	return true
}
