package router

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/cursor"
	"github.com/slotway/slotway/internal/resp"
)

// A scan is a pass over the masters in the order of their IDs. In the first
// stages a pass counts only if no slot moves, and a change starts the next
// stage. The last stages ignore moves so that the scan ends, but both run: a
// key that moved during one pass lies still during the other.
const (
	firstTolerantStage = 2
	lastStage          = cursor.Stages - 1
	defaultScanCount   = 10
)

func init() {
	fanOuts["scan"] = (*Job).scan
}

// scanner is one SCAN call, which visits nodes until it has COUNT keys.
type scanner struct {
	job     *Job
	options [][]byte
	cursor  cursor.Cursor
	keys    []resp.Reply
	ended   bool
	paused  bool // a node has more to give
}

func (j *Job) scan(_ *command.Spec, request *resp.Request) resp.Reply {
	start, ok := cursor.Parse(request.Args[1])
	if !ok {
		return resp.Error("ERR invalid cursor")
	}
	s := scanner{job: j, options: request.Args[2:], cursor: start}
	for attempts := 0; !s.ended && !s.paused && len(s.keys) < s.count(); {
		if blocked := s.step(); blocked != nil {
			if failed := j.overcome(blocked, attempts); failed != nil {
				return failed
			}
			attempts++
		} else if j.router.loop.Now() > j.deadline-j.router.settings.Timeout/2 {
			break // what has been found is a valid reply, and a time-out is not
		}
	}
	if s.ended {
		s.cursor = cursor.Cursor{}
	}
	if s.ended || s.cursor.Position(1).Stage != start.Position(1).Stage {
		j.task.Offload(func() { s.keys = distinct(s.keys) })
	}
	return resp.Array(resp.Bulk(s.cursor.String()), resp.Array(s.keys...))
}

// count is the COUNT option. The nodes judge whether the options are valid.
func (s *scanner) count() int {
	count := int64(defaultScanCount)
	for i := 0; i+1 < len(s.options); i += 2 {
		if resp.Is(s.options[i], "COUNT") {
			count, _ = resp.ParseInt(s.options[i+1])
		}
	}
	return int(max(count, 1))
}

// step makes one call on the cursor's node. That node's account of the cluster
// comes with its keys, and decides whether the cursor still holds.
func (s *scanner) step() *obstacle {
	r := s.job.router
	masters := r.members(everyMaster)
	slices.SortFunc(masters, func(a, b member) int { return strings.Compare(a.id, b.id) })
	at := s.cursor.Position(len(masters))
	a, blocked := s.visit(masters, at)
	if blocked != nil {
		return blocked
	}
	runID := processOf(a.exchange.link)
	seal := func(at cursor.Position) uint64 { return fingerprint(at, masters, a.roster.Layout, runID) }
	moveTo := func(next cursor.Position) { s.cursor = cursor.Pack(next, len(masters), seal(next)) }

	strict := at.Stage < firstTolerantStage
	switch {
	case strict && a.roster.Moving():
		moveTo(cursor.Position{Stage: firstTolerantStage})
		return nil
	case !s.cursor.Matches(len(masters), seal(at)):
		r.refresh() // the cursor may come from a proxy with a newer map
		if strict {
			at.Stage++
		}
		moveTo(cursor.Position{Stage: at.Stage})
		return nil
	}

	parts := a.reply().Elements()
	if len(parts) != 2 {
		return &obstacle{final: resp.Errorf("ERR %v sent a malformed SCAN reply", a.member)}
	}
	inner, err := strconv.ParseUint(string(parts[0].Text()), 10, 64)
	if err != nil {
		return &obstacle{final: resp.Errorf("ERR %v sent a malformed SCAN cursor", a.member)}
	}
	next := cursor.Position{Stage: at.Stage, Node: at.Node, Inner: inner}
	switch {
	case inner != 0:
		s.paused = true
	case at.Node+1 < len(masters):
		next.Node++
	case !strict && at.Stage < lastStage:
		next = cursor.Position{Stage: at.Stage + 1}
	default:
		// If only the map vouches for the pass, the map had better be current.
		if before := r.cluster; a.hearsay && (!s.job.awaitRefresh() || r.cluster != before) {
			return &obstacle{cause: errStaleMap}
		}
		s.ended = true
	}
	s.keys = append(s.keys, withoutHeldKeys(parts[1].Elements(), s.options)...)
	moveTo(next)
	return nil
}

// visit gets a page of keys from a node that is a master, and that knows of no
// keys beyond masters.
func (s *scanner) visit(masters []member, at cursor.Position) (*answer, *obstacle) {
	j := s.job
	page := resp.NewRequest(append([][]byte{[]byte("SCAN"), strconv.AppendUint(nil, at.Inner, 10)}, s.options...)...)
	a := j.read(masters[at.Node], withRoster(page)...)
	j.await([]*answer{a}, func() bool { return false })
	if j.router.readRoster(a); a.roster == nil {
		return nil, a.obstacle()
	}
	if !a.roster.Master {
		return nil, &obstacle{cause: fmt.Errorf("%v: %w", a.member, errDemoted)}
	}
	if a.reply().IsError() {
		return nil, &obstacle{final: a.reply()}
	}
	for _, id := range slices.Concat(a.roster.Holders, a.roster.Targets) {
		if !slices.ContainsFunc(masters, func(m member) bool { return m.id == id }) {
			return nil, unmapped(id)
		}
	}
	return a, nil
}

// fingerprint digests all that a position relies on. The start of a pass relies on nothing.
func fingerprint(at cursor.Position, masters []member, layout uint64, runID string) uint64 {
	if at.Node == 0 && at.Inner == 0 {
		return 0
	}
	var facts []byte
	for _, m := range masters {
		facts = append(facts, m.id...)
	}
	if at.Stage < firstTolerantStage {
		facts = binary.BigEndian.AppendUint64(facts, layout)
	}
	if at.Inner != 0 {
		facts = append(facts, runID...) // a node's cursors die with its process
	}
	digest := sha256.Sum256(facts)
	return binary.BigEndian.Uint64(digest[:])
}
