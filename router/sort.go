package router

import (
	"crypto/rand"
	"slices"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/combine"
)

func init() { handleAcrossSlots("sort sort_ro", (*Job).sortAcrossSlots) }

// sorting is a SORT or SORT_RO whose destination or patterns lie in other slots.
type sorting struct {
	gathering
	*combine.Sort
	name   string
	source []byte
}

func (j *Job) sortAcrossSlots(spec *command.Spec, request *resp.Request) resp.Reply {
	options, failed := combine.ParseSort(request.Args[2:], spec.Name == "sort")
	if failed != nil {
		return failed
	}
	if slot, _ := j.router.slotOf(spec, request.Args); slot == manySlots {
		if denial := j.clearWhole(spec, request); denial != nil {
			return denial
		}
	}
	s := &sorting{gathering: gathering{job: j}, Sort: options, name: spec.Name, source: request.Args[1]}
	if denial := s.denial(); denial != nil {
		return denial
	}
	output, failed := s.ordered()
	if failed == nil && len(s.Get) > 0 {
		output, failed = s.project(output)
	}
	switch {
	case failed != nil:
		return failed
	case s.Destination != nil:
		return s.store(output)
	}
	null := j.pipeline.profile.Protocol.Null()
	reply := resp.AppendArray(nil, len(output))
	s.compute(func() {
		for _, value := range output {
			if value == nil {
				reply = append(reply, null...)
			} else {
				reply = resp.AppendBulk(reply, value)
			}
		}
	})
	return reply
}

// denial follows Redis in allowing patterns only to users who may read every key,
// which a random name stands for.
func (s *sorting) denial() resp.Reply {
	if s.FirstPattern != "" && s.job.Do(resp.Command(s.name, rand.Text())).HasCode("NOPERM") {
		if reply := s.job.Do(resp.Command(s.name, string(s.source), "BY", "nosort", "LIMIT", "0", "0")); reply.HasCode("NOPERM") {
			return reply
		}
		return resp.Errorf("ERR %s option of SORT denied due to insufficient ACL permissions.", s.FirstPattern)
	}
	if s.Destination != nil {
		return (&clearance{job: s.job}).withMulti(s.Destination).denial()
	}
	return nil
}

// ordered returns the source's elements, sorted and limited.
func (s *sorting) ordered() (elements [][]byte, failed resp.Reply) {
	// A set has no order to keep, so Redis sorts one that it stores.
	if s.Unsorted && s.Destination != nil {
		kind := s.job.Do(keyCommand("TYPE", s.source))
		if kind.IsError() {
			return nil, kind
		}
		if string(kind.Text()) == "set" {
			s.Unsorted, s.Alpha, s.By = false, true, nil
		}
	}
	// Only the node knows its locale, by which it collates unless it stores.
	collated := !s.Unsorted && s.By == nil && s.Alpha && s.Destination == nil
	options := []string{"BY", "nosort"}
	if collated {
		options = []string{"ALPHA"}
	}
	if s.Descending && (collated || s.Unsorted) {
		options = append(options, "DESC")
	}
	if _, failed := s.admit(memoryUsage, s.source); failed != nil {
		return nil, failed
	}
	reply := s.job.Do(onKey(s.name, options...)(s.source))
	if reply.IsError() {
		return nil, reply
	}
	if failed := s.add(len(reply)); failed != nil {
		return nil, failed
	}
	s.compute(func() { elements = slices.Collect(combine.Scalars(reply)) })
	if collated || s.Unsorted {
		return s.Limit(elements), nil
	}
	weights, parser := elements, s.job.router.cluster.Server.Release.FloatParser()
	if s.By != nil {
		if weights, failed = s.lookUp(s.By, elements); failed != nil {
			return nil, failed
		}
	}
	s.compute(func() { elements, failed = s.Order(elements, weights, parser) })
	return elements, failed
}

// lookUp returns what a pattern names for each element; nil stands for nothing.
func (s *sorting) lookUp(pattern combine.Pattern, elements [][]byte) (found [][]byte, failed resp.Reply) {
	if pattern.Itself() {
		return elements, nil
	}
	keys, field := pattern.Keys(elements)
	kind := stringValues
	if field != nil {
		kind = valueKind{measure: onKey("HSTRLEN", string(field)), read: onKey("HGET", string(field))}
	}
	found = make([][]byte, len(elements))
	// In batches, so that the loop and the nodes serve others in between.
	const batch = 1 << 10
	for start := 0; start < len(keys); start += batch {
		values, failed := s.read(kind, keys[start:min(start+batch, len(keys))])
		if failed != nil {
			return nil, failed
		}
		for i, value := range values {
			if !value.IsError() {
				found[start+i] = value.Text()
			}
		}
	}
	return found, nil
}

// project applies the GET patterns.
func (s *sorting) project(elements [][]byte) (output [][]byte, failed resp.Reply) {
	whole := gathering{job: s.job} // one value may be in the output many times
	columns := make([][][]byte, len(s.Get))
	for i, pattern := range s.Get {
		if columns[i], failed = s.lookUp(pattern, elements); failed != nil {
			return nil, failed
		}
		for _, value := range columns[i] {
			if failed := whole.add(resp.BulkSize(value)); failed != nil {
				return nil, failed
			}
		}
	}
	for row := range elements {
		for _, column := range columns {
			output = append(output, column[row])
		}
	}
	s.size = max(s.size, whole.size)
	return output, nil
}

func (s *sorting) store(output [][]byte) resp.Reply {
	writes := []*resp.Request{keyCommand("DEL", s.Destination)}
	s.compute(func() { writes = append(writes, adding("RPUSH", s.Destination, slices.Values(output))...) })
	if failed := s.job.startStep(s.Destination, writes...).failure(); failed != nil {
		return failed
	}
	return resp.Int(int64(len(output)))
}
