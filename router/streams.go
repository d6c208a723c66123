package router

import (
	"bytes"
	"slices"
	"strconv"
	"time"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
)

func init() { handleAsQuarry(streamQuarry, "xread", "xreadgroup") }

// pinStreamEnds replaces each $ in an XREAD with the id of its stream's last
// entry, so that asking again, or elsewhere, skips nothing. With a failure it
// returns the request as it was.
func (j *Job) pinStreamEnds(spec *command.Spec, request *resp.Request) (pinned *resp.Request, failed resp.Reply) {
	if spec.Name != "xread" {
		return request, nil
	}
	args := slices.Clone(request.Args)
	keys := spec.Keys(args, nil)
	ends := make([]*future, len(keys))
	for i, key := range keys {
		if string(args[key+len(keys)]) == "$" {
			ends[i] = j.send(resp.Command("XREVRANGE", string(args[key]), "+", "-", "COUNT", "1"))
		}
	}
	for i, end := range ends {
		if end == nil {
			continue
		}
		id := []byte("0-0")
		// XREAD reports a wrong type itself, among its other errors.
		if reply := end.wait(); reply.IsError() && !reply.HasCode("WRONGTYPE") {
			return request, reply
		} else if entries := reply.Elements(); len(entries) > 0 {
			id = entries[0].Elements()[0].Text()
		}
		args[keys[i]+len(keys)] = id
	}
	return resp.NewRequest(args...), nil
}

// streamRead is an XREAD or XREADGROUP, run as one read per stream.
type streamRead struct {
	job       *Job
	head      [][]byte // up to STREAMS, without BLOCK
	keys, ids [][]byte
	group     []byte // nil for XREAD
}

func streamQuarry(j *Job, spec *command.Spec, request *resp.Request) *quarry {
	args := request.Args
	positions := spec.Keys(args, nil)
	first, count := positions[0], len(positions)
	s := &streamRead{job: j, keys: args[first : first+count], ids: args[first+count:]}
	understood := s.readOptions(args[:first])
	q := &quarry{keys: s.keys, measure: "XLEN", first: s.first, again: s.again, always: s.group != nil, malformed: !understood}
	for _, id := range s.ids {
		q.purposes = append(q.purposes, "XLEN "+string(id)+" "+string(s.group))
	}
	return q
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

func (s *streamRead) send(stream int) *future {
	return s.job.send(resp.NewRequest(slices.Concat(s.head, [][]byte{s.keys[stream], s.ids[stream]})...))
}

func (s *streamRead) first(*arrival) resp.Reply {
	reads := make([]*future, len(s.keys))
	if s.group != nil {
		if failed := s.readSuspects(reads); failed != nil {
			return failed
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
func (s *streamRead) readSuspects(reads []*future) (failed resp.Reply) {
	checks := make([]*future, len(s.keys))
	for i, key := range s.keys {
		checks[i] = s.job.send(resp.Command("XPENDING", string(key), string(s.group), "-", "+", "1"))
	}
	for i, check := range checks {
		reply := check.wait()
		if reply.HasCode("UNAVAILABLE") {
			return reply
		}
		if reply.IsError() && !deniedCommand(reply) || !isGroupReadID(s.ids[i]) {
			if reads[i] = s.send(i); reads[i].wait().IsError() {
				return reads[i].reply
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

func (s *streamRead) again(lengths []resp.Reply, _ func(int) int) resp.Reply {
	var reads []*future
	for i, length := range lengths {
		// A group's reader must also hear that its stream or group is gone.
		if mayHold(length) || s.group != nil && length != nil {
			reads = append(reads, s.send(i))
		}
	}
	return s.merge(reads, s.group == nil)
}

// merge joins the reads' replies, or returns nil if all are empty. Entries
// that a group has handed out are delivered though another stream was out of reach.
func (s *streamRead) merge(reads []*future, ignoreWrongType bool) resp.Reply {
	var streams []resp.Reply
	var failed resp.Reply
	for _, read := range reads {
		switch reply := read.wait(); {
		case ignoreWrongType && reply.HasCode("WRONGTYPE"):
		case !reply.IsError():
			streams = append(streams, reply.Elements()...)
		case failed == nil || reply.HasCode("UNKNOWN"):
			failed = reply
		}
	}
	switch protocol := s.job.pipeline.profile.Protocol; {
	case len(streams) == 0, failed != nil && (s.group == nil || failed.HasCode("UNKNOWN")):
		return failed
	case protocol == resp.RESP3:
		return protocol.Map(streams...)
	}
	return resp.Array(streams...)
}
