package blocking

import (
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/infotext"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/core"
	"github.com/slotway/slotway/router/internal/outcome"
	"github.com/slotway/slotway/router/internal/sidekey"
	"github.com/slotway/slotway/topology"
)

// A leased link has made none of the client's writes, and newer servers let a
// connection wait only for its own. These are the ways round that, in the order tried.

// emptyWrite restores a dump of no functions. It changes nothing and names no
// key, yet is replicated, which moves a connection's offset up to the node's.
var emptyWrite = resp.Command("FUNCTION", "RESTORE", "\n\x00]\x9b\\@\x0f\x7f\xa2\xda", "APPEND")

// offsetRefusal is a node's error for the write that was to move a link's offset.
type offsetRefusal struct{ reply resp.Reply }

func (o offsetRefusal) Error() string { return string(o.reply.Text()) }

var (
	replicationRequest = resp.Command(backend.ProbeInfo, "replication")
	// ackRequest has a master ask its replicas for their offsets now, not within a second.
	ackRequest = resp.Command("WAIT", strconv.Itoa(math.MaxInt32), "1")
)

// countByOffsets is WAIT with no write at all: it follows the offsets in the
// masters' INFO. Without a reply or a cause, the proxy's own user may not read those.
func (w ackWait) countByOffsets() (resp.Reply, error) {
	j, p, r, limit := w.job, w.job.Pipeline, w.job.Router, w.limit
	masters, crashed, err := p.WrittenMasters()
	if err != nil {
		return nil, err
	}
	own := r.Pool.Acquire(core.OwnIdentity)
	defer own.Release()
	wanted, _ := resp.ParseInt(w.request.Args[1])
	targets := map[*backend.Node]int64{}
	graceEnd := j.Now() + ackGrace
	for round := 0; ; round++ {
		least, settled := int64(math.MaxInt64), true
		for _, master := range masters {
			e := j.Exchange(own.ReadLink(master, false), replicationRequest)
			if e.Wait() != nil && core.LastingRejection(e.Cause) == nil {
				return nil, e.Cause
			}
			if e.Cause != nil || e.Last().IsError() {
				return nil, nil
			}
			info := infotext.Parse(string(e.Last().Text()))
			if info.Value("role") != "master" {
				return nil, outcome.ErrDemoted
			}
			if round == 0 {
				targets[master], _ = strconv.ParseInt(info.Value("master_repl_offset"), 10, 64)
				if link, err := p.Profile.Lease(master); err == nil {
					defer link.Release()
					j.Exchange(link, ackRequest)
				}
			}
			count := replicasAt(info, targets[master])
			least, settled = min(least, count), settled && (count >= w.expected(master) || j.Now() >= graceEnd)
		}
		if crashed {
			return w.writesLost(resp.Int(least)), nil
		}
		over := least >= wanted || j.InTransaction || j.Interrupted()
		if over && settled || j.Now() >= limit.end {
			return resp.Int(least), nil
		}
		if !over {
			j.MarkBlocked()
		}
		j.Deadline = limit.end
		j.Pause(round)
		j.RenewDeadline()
	}
}

// replicasAt counts lines like "slave0:state=online,offset=7" that have reached offset.
func replicasAt(info infotext.Report, offset int64) (count int64) {
	for i := 0; ; i++ {
		line := info.Value("slave" + strconv.Itoa(i))
		if line == "" {
			return count
		}
		fields := strings.Split(line, ",")
		reached := func(field string) bool {
			acknowledged, err := strconv.ParseInt(strings.TrimPrefix(field, "offset="), 10, 64)
			return err == nil && acknowledged >= offset
		}
		if slices.Contains(fields, "state=online") && slices.ContainsFunc(fields, reached) {
			count++
		}
	}
}

// writeDespiteFullMemory makes and deletes a key in one of master's slots.
func (w ackWait) writeDespiteFullMemory(master *backend.Node) *resp.Request {
	const script = "#!lua flags=allow-oom\nredis.call('SET', KEYS[1], '') return redis.call('DEL', KEYS[1])"
	for slot := range topology.Slots {
		if owner, _ := w.job.Router.Master(slot); owner == master {
			return resp.Command("EVAL", script, "1", string(sidekey.InSlot(slot)))
		}
	}
	return emptyWrite
}
