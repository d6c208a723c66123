package blocking

import (
	"bytes"
	"slices"
	"strconv"
	"time"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/core"
	"github.com/slotway/slotway/router/internal/outcome"
	"github.com/slotway/slotway/router/internal/rights"
)

// pinStreamEnds replaces each $ in an XREAD with the id of its stream's last
// entry, so that asking again, or elsewhere, skips nothing. With a failure it
// returns the request as it was.
func pinStreamEnds(j *core.Job, spec *command.Spec, request *resp.Request) (pinned *resp.Request, err error) {
	if spec.Name != "xread" {
		return request, nil
	}
	args := slices.Clone(request.Args)
	keys := spec.Keys(args, nil)
	ends := make([]*core.Future, len(keys))
	for i, key := range keys {
		if string(args[key+len(keys)]) == "$" {
			ends[i] = j.Send(resp.Command("XREVRANGE", string(args[key]), "+", "-", "COUNT", "1"))
		}
	}
	for i, end := range ends {
		if end == nil {
			continue
		}
		id := []byte("0-0")
		// XREAD reports a wrong type itself, among its other errors.
		if reply, err := end.Wait(); err != nil && !resp.HasCode(err, "WRONGTYPE") {
			return request, err
		} else if entries := reply.Elements(); len(entries) > 0 {
			id = entries[0].Elements()[0].Text()
		}
		args[keys[i]+len(keys)] = id
	}
	return resp.NewRequest(args...), nil
}

// streamRead is an XREAD or XREADGROUP, run as one read per stream.
type streamRead struct {
	job       *core.Job
	head      [][]byte // up to STREAMS, without BLOCK
	keys, ids [][]byte
	group     []byte // nil for XREAD
}

// ReadStreams plans XREAD and XREADGROUP.
func ReadStreams(w *waiter, spec *command.Spec, request *resp.Request) popPlan {
	s := &streamRead{job: w.job}
	s.keys, s.ids = spec.KeysAndOptions(request.Args)
	understood := s.readOptions(request.Args[:len(request.Args)-len(s.keys)-len(s.ids)])
	plan := popPlan{keys: s.keys, measure: "XLEN", first: s.first, again: s.again, always: s.group != nil, malformed: !understood}
	for _, id := range s.ids {
		plan.purposes = append(plan.purposes, "XLEN "+string(id)+" "+string(s.group))
	}
	return plan
}

// readOptions reports false for a bad time-out, or an option that is not known
// to concern each stream alone. Any other fault stays in head, and fails every read.
func (s *streamRead) readOptions(args [][]byte) bool {
	s.head = [][]byte{args[0]}
	for i := 1; i < len(args); {
		width := 1
		switch {
		case resp.Is(args[i], "BLOCK"):
			if _, ok := parseTimeout(args[i+1], time.Millisecond); !ok {
				return false
			}
			i += 2
			continue
		case resp.Is(args[i], "COUNT"), resp.Is(args[i], "CLAIM") && i+2 < len(args):
			width = 2
		case resp.Is(args[i], "GROUP"):
			s.group, width = args[i+1], 3
		case !resp.Is(args[i], "NOACK") && !resp.Is(args[i], "STREAMS"):
			return false
		}
		s.head = append(s.head, args[i:i+width]...)
		i += width
	}
	return true
}

func (s *streamRead) send(stream int) *core.Future {
	return s.job.Send(resp.NewRequest(slices.Concat(s.head, [][]byte{s.keys[stream], s.ids[stream]})...))
}

func (s *streamRead) first(*arrival) (resp.Reply, error) {
	reads := make([]*core.Future, len(s.keys))
	if s.group != nil {
		if err := s.readSuspects(reads); err != nil {
			return nil, err
		}
	}
	for i := range reads {
		if reads[i] == nil {
			reads[i] = s.send(i)
		}
	}
	return s.merge(reads, false)
}

// readSuspects reads first from the streams where that looks set to fail,
// because Redis delivers nothing unless every group and id is good.
func (s *streamRead) readSuspects(reads []*core.Future) error {
	checks := make([]*core.Future, len(s.keys))
	for i, key := range s.keys {
		checks[i] = s.job.Send(resp.Command("XPENDING", string(key), string(s.group), "-", "+", "1"))
	}
	for i, check := range checks {
		err := check.Err()
		if outcome.DidNotRun(err) {
			return err
		}
		if err != nil && !rights.DeniesCommand(err) || !isGroupReadID(s.ids[i]) {
			if reads[i] = s.send(i); reads[i].Err() != nil {
				return reads[i].Err()
			}
		}
	}
	return nil
}

func isGroupReadID(id []byte) bool {
	for _, part := range bytes.SplitN(id, []byte("-"), 2) {
		if _, err := strconv.ParseUint(string(part), 10, 64); err != nil {
			return string(id) == ">"
		}
	}
	return true
}

func (s *streamRead) again(lengths []length, _ func(int) int) (resp.Reply, error) {
	var reads []*core.Future
	for i, l := range lengths {
		// A group's reader must also hear that its stream or group is gone.
		if l.elements() > 0 || s.group != nil && l.read {
			reads = append(reads, s.send(i))
		}
	}
	return s.merge(reads, s.group == nil)
}

// merge joins the reads' replies, or returns nil if all are empty. Entries
// that a group has handed out are delivered though another stream was out of reach.
func (s *streamRead) merge(reads []*core.Future, ignoreWrongType bool) (_ resp.Reply, failed error) {
	var streams []resp.Reply
	for _, read := range reads {
		reply, err := read.Wait()
		if streams = append(streams, reply.Elements()...); !ignoreWrongType || !resp.HasCode(err, "WRONGTYPE") {
			failed = outcome.Graver(failed, err)
		}
	}
	switch {
	case len(streams) == 0, failed != nil && (s.group == nil || outcome.MayHaveRun(failed)):
		return nil, failed
	case s.job.Protocol() == resp.RESP3:
		return resp.RESP3.Map(streams...), nil
	}
	return resp.Array(streams...), nil
}
