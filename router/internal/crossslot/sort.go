package crossslot

import (
	"cmp"
	"crypto/rand"
	"slices"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/combine"
	"github.com/slotway/slotway/router/internal/core"
	"github.com/slotway/slotway/router/internal/outcome"
	"github.com/slotway/slotway/router/internal/rights"
)

// sorting is a SORT or SORT_RO whose destination or patterns lie in other slots.
type sorting struct {
	gathering
	*combine.Sort
	name   string
	source []byte
}

// SortInSlot runs a SORT whose named keys share a slot. Newer nodes take
// patterns that stay in that slot, which keeps the command whole.
func (x Runner) SortInSlot(j *core.Job, spec *command.Spec, request *resp.Request) (reply resp.Reply, err error) {
	if j.Router.Settings.CrossSlot == config.CrossSlotEmulate && spec.HasPatterns(request.Args) {
		reply, err = j.SendUnlessMigrating(request.Args[1], request).First()
	} else {
		reply, err = j.Do(request)
	}
	if spec.HasPatterns(request.Args) && (outcome.Migrating(err) || resp.Says(err, "denied in Cluster mode")) {
		return x.Run(j, spec, request, x.Sort)
	}
	return reply, err
}

// Sort is SORT and SORT_RO.
func (x Runner) Sort(j *core.Job, spec *command.Spec, request *resp.Request) (resp.Reply, error) {
	parsed, failed := combine.ParseSort(request.Args[2:], spec.Name == "sort")
	if failed != nil {
		return failed.Result()
	}
	if j.Router.SlotOf(spec, request.Args) == core.ManySlots {
		if err := x.Rights.PermitWhole(j, spec, request); err != nil {
			return nil, err
		}
	}
	s := &sorting{gathering: gathering{job: j}, Sort: parsed, name: spec.Name, source: request.Args[1]}
	if err := s.denial(); err != nil {
		return nil, err
	}
	output, err := s.ordered()
	if err == nil && len(s.Get) > 0 {
		output, err = s.project(output)
	}
	switch {
	case err != nil:
		return nil, err
	case s.Destination != nil:
		return s.store(output)
	}
	null := j.Protocol().Null()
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
	return reply, nil
}

// denial follows Redis in allowing patterns only to users who may read every key,
// which a random name stands for.
func (s *sorting) denial() error {
	if s.FirstPattern != "" && resp.HasCode(s.job.Send(resp.Command(s.name, rand.Text())).Err(), "NOPERM") {
		if err := s.job.Send(resp.Command(s.name, string(s.source), "BY", "nosort", "LIMIT", "0", "0")).Err(); resp.HasCode(err, "NOPERM") {
			return err
		}
		return resp.Errorf("ERR %s option of SORT denied due to insufficient ACL permissions.", s.FirstPattern).Err()
	}
	if s.Destination != nil {
		return rights.AskMulti(s.job, s.Destination).Err()
	}
	return nil
}

// ordered returns the source's elements, sorted and limited.
func (s *sorting) ordered() (elements [][]byte, err error) {
	// A set has no order to keep, so Redis sorts one that it stores.
	if s.Unsorted && s.Destination != nil {
		kind, err := s.job.Do(resp.KeyCommand("TYPE", s.source))
		if err != nil {
			return nil, err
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
	if _, err := s.admit(memoryUsage, s.source); err != nil {
		return nil, err
	}
	reply, err := s.job.Do(onKey(s.name, options...)(s.source))
	if err = cmp.Or(err, s.add(len(reply))); err != nil {
		return nil, err
	}
	s.compute(func() { elements = slices.Collect(combine.Scalars(reply)) })
	if collated || s.Unsorted {
		return s.Limit(elements), nil
	}
	weights, parser := elements, s.job.Router.Cluster.Server.Release.FloatParser()
	if s.By != nil {
		if weights, err = s.lookUp(s.By, elements); err != nil {
			return nil, err
		}
	}
	s.compute(func() { elements, reply = s.Order(elements, weights, parser) })
	return elements, reply.Err()
}

// lookUp returns what a pattern names for each element; nil stands for nothing.
func (s *sorting) lookUp(pattern combine.Pattern, elements [][]byte) (found [][]byte, err error) {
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
		values, err := s.read(kind, keys[start:min(start+batch, len(keys))])
		if err != nil {
			return nil, err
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
func (s *sorting) project(elements [][]byte) (output [][]byte, err error) {
	whole := gathering{job: s.job} // one value may be in the output many times
	columns := make([][][]byte, len(s.Get))
	for i, pattern := range s.Get {
		if columns[i], err = s.lookUp(pattern, elements); err != nil {
			return nil, err
		}
		for _, value := range columns[i] {
			if err := whole.add(resp.BulkSize(value)); err != nil {
				return nil, err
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

func (s *sorting) store(output [][]byte) (resp.Reply, error) {
	writes := []*resp.Request{resp.KeyCommand("DEL", s.Destination)}
	s.compute(func() { writes = append(writes, adding("RPUSH", s.Destination, slices.Values(output))...) })
	return resp.Int(int64(len(output))), s.job.SendAtomic(s.Destination, writes...).Err()
}
