package router

import (
	"math"
	"slices"
	"time"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
)

// A key that could not be read is tried again this soon.
const unreadableRetry = 100 * time.Millisecond

// quarry is a command recast so that it can wait without consuming, and then
// take key by key with commands that do not block.
type quarry struct {
	keys     [][]byte
	purposes []string // of each key's line
	measure  string   // the command that gives a key's length
	// first is the attempt on arrival, and again one after a change, given each
	// key's length. Both return nil when there is nothing to take. A command that
	// will not wait has no arrival.
	first func(*arrival) resp.Reply
	again func(lengths []resp.Reply, ahead func(key int) int) resp.Reply
	// always calls again even if the keys are empty.
	always bool
	// immediate is the reply to a command that may not wait, if not a null array.
	immediate resp.Reply
	// malformed says that the proxy cannot read the arguments.
	malformed bool
}

type quarryMaker func(j *Job, spec *command.Spec, request *resp.Request) *quarry

// quarries is keyed by command.Spec.Name.
var quarries = map[string]quarryMaker{}

// handleAsQuarry registers commands, from an init, to be run across slots.
func handleAsQuarry(maker quarryMaker, names ...string) {
	for _, name := range names {
		quarries[name] = maker
		handleAcrossSlots(name, (*Job).takeAcrossSlots)
	}
}

func (j *Job) takeAcrossSlots(spec *command.Spec, request *resp.Request) resp.Reply {
	limit := j.timeLimitOf(spec, request.Args)
	if denial := j.clearWhole(spec, request); denial != nil {
		return denial
	}
	return j.takeKeyByKey(spec, request, limit)
}

// takeKeyByKey runs a command whose keys no one node will take together.
func (j *Job) takeKeyByKey(spec *command.Spec, request *resp.Request, limit timeLimit) resp.Reply {
	_, blocks := spec.Wait(request.Args)
	if blocks && !j.noWait && limit.Index > 0 {
		var failed resp.Reply
		if request, failed = j.pinStreamEnds(spec, request); failed != nil {
			return failed
		}
	}
	q := quarries[spec.Name](j, spec, request)
	switch {
	case q.malformed:
		return j.refuseOption(onAbsentKey(spec, request.Args))
	case blocks && !j.noWait:
		defer j.endWait()
		return q.pursue(j, limit)
	}
	if reply := q.first(nil); reply != nil {
		return reply
	}
	if q.immediate != nil {
		return q.immediate
	}
	return j.pipeline.profile.Protocol.NullArray()
}

// badTimeout reports a blocking command whose time-out a node would refuse.
func (j *Job) badTimeout(spec *command.Spec, args [][]byte) bool {
	_, blocks := spec.Wait(args)
	return blocks && j.timeLimitOf(spec, args).Index == 0
}

// vigil is a wait in the proxy. The first in each key's line has that key
// tracked; the others sleep until they are first somewhere.
type vigil struct {
	waiter
	*quarry
	places  []*linePlace
	trouble resp.Reply // why the last look was incomplete
}

// pursue takes what is there, or waits for it.
func (q *quarry) pursue(j *Job, limit timeLimit) resp.Reply {
	r := j.router
	j.renewDeadline()
	names := make([]lineName, len(q.keys))
	for i, key := range q.keys {
		names[i] = j.lineName(key, q.purposes[i])
	}
	v := &vigil{waiter: waiter{job: j}, quarry: q}
	a := arrive(&v.waiter, names)
	defer a.end()
	if reply := q.first(a); reply != nil && (!j.waiting.blocked || !reply.HasCode("UNAVAILABLE")) {
		return reply
	}
	v.places = r.shared.lines.join(&v.waiter, names...)
	defer r.shared.lines.leave(v.places...)
	a.end()
	j.markBlocked()

	timedOut := j.pipeline.profile.Protocol.NullArray()
	for {
		switch {
		case j.interrupted():
			return j.interruption(timedOut)
		case r.loop.Now() >= v.end(limit):
			if v.trouble != nil {
				return v.trouble
			}
			return timedOut
		}
		reply, pause := v.look()
		if reply != nil {
			return reply
		}
		j.waitFor(min(v.end(limit), r.loop.Now()+pause), v.stirred)
	}
}

// end is later while a key cannot be read: it may not be called empty, and its
// node gets the time that any command would give it.
func (v *vigil) end(limit timeLimit) time.Duration {
	if v.trouble != nil {
		return limit.end + v.job.router.settings.Timeout
	}
	return limit.end
}

func (v *vigil) stirred() bool { return v.nudged.Load() || v.job.interrupted() }

// look reads the keys at which the waiter is first, which has them tracked, and
// tries to take if one holds something. Without a reply it says when to look again.
func (v *vigil) look() (reply resp.Reply, pause time.Duration) {
	j, lines := v.job, &v.job.router.shared.lines
	v.nudged.Store(false)
	v.trouble = nil
	j.renewDeadline()
	var led, others []int
	for i, place := range v.places {
		if _, first := lines.before(place); first {
			led = append(led, i)
		} else {
			others = append(others, i)
		}
	}
	if len(led) == 0 {
		return nil, endless
	}
	lengths := make([]resp.Reply, len(v.keys))
	for i, g := range v.read(led, lengths, false) {
		lines.settle(v.places[led[i]], g.at, false)
	}
	// An earlier arrival may have stepped ahead during the read, and then takes first.
	leadsToElement := func(key int) bool {
		_, first := lines.before(v.places[key])
		return first && mayHold(lengths[key])
	}
	if v.always || slices.ContainsFunc(led, leadsToElement) {
		if v.read(others, lengths, true); !j.interrupted() {
			reply = v.again(lengths, func(key int) int { return lines.ahead(v.places[key]) })
		}
	}
	if reply.HasCode("UNAVAILABLE") {
		reply, v.trouble = nil, reply
	}
	if v.trouble != nil {
		return reply, unreadableRetry
	}
	return reply, recheckInterval
}

// read fills in the lengths of some keys, leaving nil for those out of reach.
func (v *vigil) read(keys []int, lengths []resp.Reply, hurried bool) []*reading {
	readings := make([]*reading, len(keys))
	for i, key := range keys {
		readings[i] = &reading{slot: v.places[key].slot, request: resp.Command(v.measure, v.places[key].key)}
	}
	v.job.readLengths(readings, func() bool {
		return hurried || v.stirred() || slices.ContainsFunc(readings, func(g *reading) bool { return mayHold(g.reply) })
	})
	for i, g := range readings {
		if g.reply.HasCode("UNAVAILABLE") {
			v.trouble = g.reply
		} else {
			lengths[keys[i]] = g.reply
		}
	}
	return readings
}

// elementsIn is what a length says to a waiter. A key of another type holds
// nothing for it; any other error leaves it to the taking command to find out.
func elementsIn(length resp.Reply) int64 {
	if length.IsError() && !length.HasCode("WRONGTYPE") && !length.HasCode("UNAVAILABLE") {
		return math.MaxInt64
	}
	count, _ := length.Int()
	return count
}

func mayHold(length resp.Reply) bool { return elementsIn(length) > 0 }
