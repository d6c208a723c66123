package fanout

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
	"github.com/slotway/slotway/router/internal/core"
	"github.com/slotway/slotway/router/internal/outcome"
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

// scanner is one SCAN call, which visits nodes until it has COUNT keys.
type scanner struct {
	job     *core.Job
	options [][]byte
	cursor  cursor.Cursor
	keys    []resp.Reply
	ended   bool
	paused  bool // a node has more to give
}

// Scan gives one page of the whole keyspace.
func Scan(j *core.Job, _ *command.Spec, request *resp.Request) (resp.Reply, error) {
	start, ok := cursor.Parse(request.Args[1])
	if !ok {
		return resp.Error("ERR invalid cursor").Result()
	}
	s := scanner{job: j, options: request.Args[2:], cursor: start}
	for !s.ended && !s.paused && len(s.keys) < s.count() {
		if err := j.Retry(s.advance); err != nil {
			return nil, err
		}
		if j.Now() > j.Deadline-j.Router.Settings.Timeout/2 {
			break // what has been found is a valid reply, and a time-out is not
		}
	}
	if s.ended {
		s.cursor = cursor.Cursor{}
	}
	if s.ended || s.cursor.Position(1).Stage != start.Position(1).Stage {
		j.Task.Offload(func() { s.keys = distinct(s.keys) })
	}
	return resp.Array(resp.Bulk(s.cursor.String()), resp.Array(s.keys...)), nil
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

// advance makes one call on the cursor's node. That node's account of the cluster
// comes with its keys, and decides whether the cursor is still good.
func (s *scanner) advance() error {
	r := s.job.Router
	masters := Masters(r)
	slices.SortFunc(masters, func(a, b Member) int { return strings.Compare(a.ID, b.ID) })
	at := s.cursor.Position(len(masters))
	a, err := s.visit(masters, at)
	if err != nil {
		return err
	}
	runID := core.ProcessOf(a.Link)
	seal := func(at cursor.Position) uint64 { return fingerprint(at, masters, a.view.Layout, runID) }
	moveTo := func(next cursor.Position) { s.cursor = cursor.Pack(next, len(masters), seal(next)) }

	strict := at.Stage < firstTolerantStage
	switch {
	case strict && a.view.Moving():
		moveTo(cursor.Position{Stage: firstTolerantStage})
		return nil
	case !s.cursor.Matches(len(masters), seal(at)):
		r.Refresh() // the cursor may come from a proxy with a newer map
		if strict {
			at.Stage++
		}
		moveTo(cursor.Position{Stage: at.Stage})
		return nil
	}

	parts := a.Reply().Elements()
	if len(parts) != 2 {
		return resp.Errorf("ERR %v sent a malformed SCAN reply", a.Member).Err()
	}
	inner, err := strconv.ParseUint(string(parts[0].Text()), 10, 64)
	if err != nil {
		return resp.Errorf("ERR %v sent a malformed SCAN cursor", a.Member).Err()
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
		if err := confirmMap(s.job, a); err != nil {
			return err
		}
		s.ended = true
	}
	s.keys = append(s.keys, withoutHoldingKeys(parts[1].Elements(), s.options)...)
	moveTo(next)
	return nil
}

// visit gets a page of keys from a node that is a master, and that knows of no
// keys beyond masters.
func (s *scanner) visit(masters []Member, at cursor.Position) (*Answer, error) {
	j := s.job
	page := resp.NewRequest(append([][]byte{[]byte("SCAN"), strconv.AppendUint(nil, at.Inner, 10)}, s.options...)...)
	a := read(j, masters[at.Node], withView(page)...)
	Await(j, []*Answer{a}, nil)
	if a.readView(j.Router.Cluster); a.view == nil {
		return nil, a.Err()
	}
	if !a.view.Master {
		return nil, fmt.Errorf("%v: %w", a.Member, outcome.ErrDemoted)
	}
	if a.Reply().IsError() {
		return nil, a.Reply().Err()
	}
	for _, id := range slices.Concat(a.view.Holders, a.view.Targets) {
		if !slices.ContainsFunc(masters, func(m Member) bool { return m.ID == id }) {
			return nil, errUnmapped(id)
		}
	}
	return a, nil
}

// fingerprint digests all that a position relies on. The start of a pass relies on nothing.
func fingerprint(at cursor.Position, masters []Member, layout uint64, runID string) uint64 {
	if at.Node == 0 && at.Inner == 0 {
		return 0
	}
	var facts []byte
	for _, m := range masters {
		facts = append(facts, m.ID...)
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
