package crossslot

import (
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/core"
	"github.com/slotway/slotway/router/internal/outcome"
	"github.com/slotway/slotway/topology"
)

// Work on more than this many gathered bytes is done off the loop.
const offloadSize = 32 << 10

// gathering is the data that one command brings into the proxy, kept within limits.gather_size.
type gathering struct {
	job  *core.Job
	size int64
}

// fits returns the refusal if more bytes would pass the limit.
func (g *gathering) fits(more int64) error {
	if limit := int64(g.job.Router.Settings.Limits.GatherSize); g.size+more > limit {
		return resp.Errorf("CROSSSLOT the keys in other slots hold more than limits.gather_size (%d bytes); "+
			"give the keys the same hash tag, as in {tag}key, or raise the limit", limit).Err()
	}
	return nil
}

// add counts bytes that have come.
func (g *gathering) add(size int) error {
	g.size += int64(size)
	return g.fits(0)
}

// admit asks how large keys are before any is read. If the user may not ask, measured is unset.
func (g *gathering) admit(measure func(key []byte) *resp.Request, keys ...[]byte) (measured bool, err error) {
	sizes := make([]*core.Future, len(keys))
	for i, key := range keys {
		sizes[i] = g.job.Send(measure(key))
	}
	var total int64
	measured = true
	for _, answer := range sizes {
		size, err := answer.Int()
		if outcome.DidNotRun(err) {
			return false, err
		}
		total, measured = total+size, measured && (err == nil || resp.HasCode(err, "WRONGTYPE"))
	}
	return measured, g.fits(total)
}

// read returns each key's value, which may be a WRONGTYPE error. Any other
// error fails it. Keys of one slot are read at one moment where the node allows.
func (g *gathering) read(kind valueKind, keys [][]byte) (values []resp.Reply, err error) {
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
	measured, err := g.admit(kind.measure, distinct...)
	if err != nil {
		return nil, err
	}
	if measured { // otherwise one slot at a time, so as to stop near the limit
		for _, group := range groups {
			group.start(g.job)
		}
	}
	for _, group := range groups {
		read, err := group.wait(g.job)
		if err != nil {
			return nil, err
		}
		for i, value := range read {
			if value.IsError() && !value.HasCode("WRONGTYPE") {
				return nil, value.Err()
			}
			if err := g.add(len(value)); err != nil {
				return nil, err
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
		g.job.Task.Offload(work)
	} else {
		work()
	}
}

// slotRead is the reads of one slot's keys.
type slotRead struct {
	keys     [][]byte
	requests []*resp.Request
	singly   []*core.Future
	together *core.Atomic
}

func (s *slotRead) start(j *core.Job) {
	switch {
	case s.singly != nil || s.together != nil:
	case len(s.keys) == 1:
		s.singly = []*core.Future{j.Send(s.requests[0])}
	default:
		s.together = new(j.SendUnlessMigrating(s.keys[0], s.requests...))
	}
}

// wait returns the nodes' replies, their errors among them.
func (s *slotRead) wait(j *core.Job) (values []resp.Reply, err error) {
	if s.start(j); s.together != nil {
		if values, err = s.together.Replies(); err == nil {
			return values, nil
		}
		// A node refuses MULTI while the slot migrates, when memory is full, and to some users.
		for _, request := range s.requests {
			s.singly = append(s.singly, j.Send(request))
		}
	}
	for _, read := range s.singly {
		value, err := read.Wait()
		if outcome.DidNotRun(err) {
			return nil, err
		}
		values = append(values, outcome.ReplyOf(value, err))
	}
	return values, nil
}
