package router

import (
	"iter"

	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/combine"
	"github.com/slotway/slotway/topology"
)

const (
	// Work on more than this many gathered bytes is done off the loop.
	offloadSize = 32 << 10
	// A rebuilding command takes this many arguments, well below what any server allows.
	rebuildArguments = 1 << 14
)

// valueKind is how keys of one type are sized, read and made anew.
type valueKind struct {
	measure, read func(key []byte) *resp.Request
	// rebuild makes a key that does not exist from read's reply. It can be
	// refused when queued, but cannot fail when run.
	rebuild func(key []byte, value resp.Reply) []*resp.Request
	members bool // a set's, which rebuild gives no time to live
}

var (
	setValues = valueKind{measure: memoryUsage, read: onKey("SMEMBERS"), members: true,
		rebuild: func(key []byte, value resp.Reply) []*resp.Request { return adding("SADD", key, combine.Scalars(value)) }}
	sortedSetValues = valueKind{measure: memoryUsage, read: onKey("ZRANGE", "0", "-1", "WITHSCORES"), rebuild: rebuildSortedSet}
	// scoredValues also reads a set, as if each score were 1.
	scoredValues = valueKind{measure: memoryUsage, rebuild: rebuildSortedSet,
		read: func(key []byte) *resp.Request { return resp.Command("ZDIFF", "1", string(key), "WITHSCORES") }}
	stringValues = valueKind{measure: onKey("STRLEN"), read: onKey("GET"), rebuild: rebuildString}
)

func onKey(name string, rest ...string) func(key []byte) *resp.Request {
	return func(key []byte) *resp.Request { return resp.Command(append([]string{name, string(key)}, rest...)...) }
}

// memoryUsage samples every element, since a few large ones can make up a value.
func memoryUsage(key []byte) *resp.Request {
	return resp.Command("MEMORY", "USAGE", string(key), "SAMPLES", "0")
}

// rebuildString keeps the expiry, as PFMERGE does.
func rebuildString(key []byte, value resp.Reply) []*resp.Request {
	if value.IsNull() {
		return nil
	}
	return []*resp.Request{keyCommand("SET", key, value.Text(), []byte("KEEPTTL"))}
}

func rebuildSortedSet(key []byte, value resp.Reply) []*resp.Request {
	return adding("ZADD", key, func(yield func([]byte) bool) {
		for member, score := range combine.Scored(value) {
			if !yield(score) || !yield(member) {
				return
			}
		}
	})
}

// adding spreads arguments over as many commands as it takes, keeping pairs together.
func adding(name string, key []byte, arguments iter.Seq[[]byte]) (requests []*resp.Request) {
	var batch [][]byte
	for argument := range arguments {
		if batch = append(batch, argument); len(batch) == rebuildArguments {
			requests, batch = append(requests, keyCommand(name, key, batch...)), batch[:0]
		}
	}
	if len(batch) > 0 {
		requests = append(requests, keyCommand(name, key, batch...))
	}
	return requests
}

// gathering is the data that one command brings into the proxy, held to limits.gather_size.
type gathering struct {
	job  *Job
	size int64
}

// fits returns the refusal if more bytes would pass the limit.
func (g *gathering) fits(more int64) resp.Reply {
	if limit := int64(g.job.router.settings.Limits.GatherSize); g.size+more > limit {
		return resp.Errorf("CROSSSLOT the keys in other slots hold more than limits.gather_size (%d bytes); "+
			"give the keys the same hash tag, as in {tag}key, or raise the limit", limit)
	}
	return nil
}

// add counts bytes that have come.
func (g *gathering) add(size int) resp.Reply {
	g.size += int64(size)
	return g.fits(0)
}

// admit asks how large keys are before any is read. If the user may not ask, measured is unset.
func (g *gathering) admit(measure func(key []byte) *resp.Request, keys ...[]byte) (measured bool, failed resp.Reply) {
	sizes := make([]*future, len(keys))
	for i, key := range keys {
		sizes[i] = g.job.send(measure(key))
	}
	var total int64
	measured = true
	for _, answer := range sizes {
		reply := answer.wait()
		if reply.HasCode("UNAVAILABLE") {
			return false, reply
		}
		size, _ := reply.Int()
		total, measured = total+size, measured && (!reply.IsError() || reply.HasCode("WRONGTYPE"))
	}
	return measured, g.fits(total)
}

// read returns each key's value, which may be a WRONGTYPE error. Any other
// error fails it. Keys of one slot are read at one moment where the node allows.
func (g *gathering) read(kind valueKind, keys [][]byte) (values []resp.Reply, failed resp.Reply) {
	byKey, groupOf := make(map[string]resp.Reply, len(keys)), map[int]int{}
	var distinct [][]byte
	var groups []*slotRead
	for _, key := range keys {
		if _, repeated := byKey[string(key)]; repeated {
			continue
		}
		byKey[string(key)], distinct = nil, append(distinct, key)
		slot := topology.Slot(key)
		if _, found := groupOf[slot]; !found {
			groupOf[slot], groups = len(groups), append(groups, &slotRead{})
		}
		group := groups[groupOf[slot]]
		group.keys, group.requests = append(group.keys, key), append(group.requests, kind.read(key))
	}
	measured, failed := g.admit(kind.measure, distinct...)
	if failed != nil {
		return nil, failed
	}
	if measured { // otherwise one slot at a time, so as to stop near the limit
		for _, group := range groups {
			group.start(g.job)
		}
	}
	for _, group := range groups {
		for i, value := range group.wait(g.job) {
			if value.IsError() && !value.HasCode("WRONGTYPE") {
				return nil, value
			}
			if failed := g.add(len(value)); failed != nil {
				return nil, failed
			}
			byKey[string(group.keys[i])] = value
		}
	}
	for _, key := range keys {
		values = append(values, byKey[string(key)])
	}
	return values, nil
}

// compute runs work, off the loop if much has been gathered.
func (g *gathering) compute(work func()) {
	if g.size > offloadSize {
		g.job.task.Offload(work)
	} else {
		work()
	}
}

// slotRead is the reads of one slot's keys.
type slotRead struct {
	keys     [][]byte
	requests []*resp.Request
	alone    *future
	together *slotStep
}

func (s *slotRead) start(j *Job) {
	switch {
	case s.alone != nil || s.together != nil:
	case len(s.keys) == 1:
		s.alone = j.send(s.requests[0])
	default:
		s.together = j.startSettledStep(s.keys[0], s.requests...)
	}
}

func (s *slotRead) wait(j *Job) []resp.Reply {
	if s.start(j); s.alone != nil {
		return []resp.Reply{s.alone.wait()}
	}
	values, failed := s.together.results()
	if failed == nil {
		return values
	}
	// A node refuses MULTI while the slot migrates, when memory is full, and to some users.
	var singly []*future
	for _, request := range s.requests {
		singly = append(singly, j.send(request))
	}
	for _, read := range singly {
		values = append(values, read.wait())
	}
	return values
}
