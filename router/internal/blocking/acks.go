package blocking

import (
	"bytes"
	"cmp"
	"errors"
	"slices"
	"strconv"
	"time"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/core"
	"github.com/slotway/slotway/router/internal/outcome"
)

// Replicas get this long to reach their master's offset when WAIT itself does not wait.
const ackGrace = 250 * time.Millisecond

// ackWait is a WAIT or WAITAOF.
type ackWait struct {
	job     *core.Job
	spec    *command.Spec
	request *resp.Request
	limit   timeLimit
}

// AwaitAcks runs WAIT or WAITAOF on each master that the client has written to,
// and answers with the least counts.
func AwaitAcks(j *core.Job, spec *command.Spec, request *resp.Request) (reply resp.Reply, err error) {
	defer j.EndBlock()
	w := ackWait{job: j, spec: spec, request: request, limit: timeLimitOf(j, spec, request.Args)}
	err = j.Retry(func() (err error) {
		if reply, err = w.attempt(); err != nil && j.Blocked() && j.Interrupted() {
			return cmp.Or(core.Final(err), outcome.Unavailable(err))
		}
		return err
	})
	if err == nil && j.Unblocked() {
		return j.Interruption(reply)
	}
	return reply, err
}

// attempt tries the ways of finding the offset to wait for.
func (w ackWait) attempt() (resp.Reply, error) {
	reply, err := w.askMasters(func(*backend.Node) *resp.Request { return emptyWrite })
	refusal, refused := errors.AsType[offsetRefusal](err)
	if refused && w.spec.Name == "wait" {
		if reply, err := w.countByOffsets(); reply != nil || err != nil {
			return reply, err
		}
	}
	if refused && refusal.reply.HasCode("OOM") {
		reply, err = w.askMasters(w.writeDespiteFullMemory)
		refusal, refused = errors.AsType[offsetRefusal](err)
	}
	if refused {
		return resp.Errorf("%v (slotway makes an empty write to find the offset to wait for)", refusal).Result()
	}
	return reply, err
}

// askMasters has each link first take on its node's offset, which covers the
// client's writes: by any command, or where that will not do by write.
func (w ackWait) askMasters(write func(*backend.Node) *resp.Request) (resp.Reply, error) {
	j, began := w.job, w.job.Now()
	masters, crashed, err := j.Pipeline.WrittenMasters()
	if err != nil {
		return nil, err
	}
	// This one counts without waiting.
	count := resp.Command(append([]string{w.spec.Name}, slices.Repeat([]string{"0"}, len(w.request.Args)-1)...)...)
	steps := []*resp.Request{count, w.limit.within(w.request, w.limit.end-began)}

	var commands []*blockedCommand
	for _, master := range masters {
		link, err := j.Lease(master)
		if err != nil {
			return nil, err
		}
		b := beginCommand(j, link)
		b.command = j.ExchangeFor(link, func(server backend.Server) []*resp.Request {
			if j.Pipeline.HasWritten() && server.Release.WaitsForOwnWrites() {
				return slices.Concat([]*resp.Request{write(master)}, steps)
			}
			return steps
		})
		defer b.end()
		commands = append(commands, b)
	}
	if err := w.await(commands, j.InTransaction || crashed); err != nil {
		return nil, err
	}

	counts := make([]resp.Reply, len(commands))
	for i, b := range commands {
		if counts[i], err = acksOf(b); err != nil {
			return nil, err
		}
	}
	if w.spec.Name == "wait" {
		w.recount(commands, counts, min(w.limit.end, began+ackGrace)-j.Now())
	}
	least := counts[0]
	for _, count := range counts[1:] {
		least = leastAcks(least, count)
	}
	if crashed {
		return w.writesLost(least), nil
	}
	return least, nil
}

// recount follows a WAIT that did not wait: one for no replica, in a transaction,
// or unblocked. Its link's offset is newer than the client's writes, so replicas
// that have long had those would not count yet.
func (w ackWait) recount(commands []*blockedCommand, counts []resp.Reply, grace time.Duration) {
	var asked []int
	for i, b := range commands {
		count, _ := counts[i].Int()
		if expected := w.expected(b.link.Node()); count < expected && grace >= time.Millisecond && b.command.Done() {
			b.command = w.job.Exchange(b.link, resp.Command("WAIT", strconv.FormatInt(expected, 10), strconv.FormatInt(grace.Milliseconds(), 10)))
			asked = append(asked, i)
		}
	}
	for _, i := range asked {
		if again := commands[i].command; again.Wait() == nil {
			before, _ := counts[i].Int()
			after, _ := again.Last().Int()
			counts[i] = resp.Int(max(before, after))
		}
	}
}

// expected is how many of master's replicas a WAIT can hope for, and is content with.
func (w ackWait) expected(master *backend.Node) (count int64) {
	for _, replica := range w.job.Router.ReplicasOf(master) {
		if !replica.Failed {
			count++
		}
	}
	if wanted, _ := resp.ParseInt(w.request.Args[1]); wanted > 0 {
		return min(count, wanted)
	}
	return count
}

// writesLost zeroes counts: the writes may be gone, so no replica is known to have them.
func (w ackWait) writesLost(counts resp.Reply) resp.Reply {
	w.job.Pipeline.ForgetWrites()
	return leastAcks(counts, resp.Int(0))
}

// await returns when each command has been answered, or recalled as far as can be.
func (w ackWait) await(commands []*blockedCommand, hurried bool) error {
	j := w.job
	// The replies before the last come in one write, unless the command is answered too.
	pending := func(b *blockedCommand) bool {
		return !b.command.Done() && len(b.command.Replies) < max(len(b.command.Requests)-1, 1)
	}
	waiting := func(b *blockedCommand) bool { return !b.command.Done() && !b.recallFailed() }
	broken := func(b *blockedCommand) bool { return b.command.Cause != nil || resp.FirstErr(b.command.Replies) != nil }
	await := func(unfinished func(*blockedCommand) bool, orElse func() bool) error {
		done := func() bool { return !slices.ContainsFunc(commands, unfinished) || orElse() }
		for !j.Task.WaitUntil(min(j.Now()+recheckInterval, j.Deadline), done) {
			if j.Now() >= j.Deadline {
				return outcome.ErrTimeout
			}
			for _, b := range commands {
				if b.demoted() {
					return outcome.ErrDemoted
				}
				j.Exchange(j.Profile().Link(b.link.Node(), false), core.PingRequest) // so that silence is noticed
			}
		}
		return nil
	}
	never := func() bool { return false }
	if err := await(pending, never); err != nil || !slices.ContainsFunc(commands, waiting) {
		return err
	}
	if !hurried && !slices.ContainsFunc(commands, broken) {
		j.MarkBlocked()
		j.Deadline = w.limit.end + j.Router.Settings.Timeout
		if err := await(waiting, func() bool { return j.Interrupted() || slices.ContainsFunc(commands, broken) }); err != nil {
			return err
		}
		j.RenewDeadline()
	}
	for _, b := range commands {
		if !b.command.Done() {
			b.recall()
		}
	}
	return await(waiting, never)
}

// acksOf is a command's last reply, which for one that could not be recalled is
// the count from before it began to wait.
func acksOf(b *blockedCommand) (resp.Reply, error) {
	if b.command.Cause != nil {
		return nil, b.command.Cause
	}
	replies := b.command.Replies
	for _, reply := range replies {
		if refusal, refused := b.job.Router.RefusalIn(reply, core.NoSlot, b.link.Node()); refused {
			return nil, refusal.Cause
		}
		if reply.HasCode("UNBLOCKED") || reply.HasCode("ERR") && bytes.Contains(reply, []byte("with replica instances")) {
			return nil, outcome.ErrDemoted
		}
	}
	last := replies[len(replies)-1]
	if wrote := len(b.command.Requests) > 2; wrote && replies[0].IsError() && !last.IsError() {
		return nil, offsetRefusal{replies[0]}
	}
	return last.Result()
}

// leastAcks lowers each count in a to its match in b, or to b if that is one number.
func leastAcks(a, b resp.Reply) resp.Reply {
	if !a.IsAggregate() {
		x, _ := a.Int()
		y, _ := b.Int()
		return resp.Int(min(x, y))
	}
	counts, others := a.Elements(), b.Elements()
	for i := range counts {
		other := b
		if i < len(others) {
			other = others[i]
		}
		counts[i] = leastAcks(counts[i], other)
	}
	return resp.Array(counts...)
}
