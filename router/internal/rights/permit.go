package rights

import (
	"time"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/core"
	"github.com/slotway/slotway/topology"
)

// Permitted reports that a command needs no Permit before it runs.
func (c *Cache) Permitted(p *core.Pipeline, spec *command.Spec, args [][]byte) bool {
	if c.granted(p, everything) {
		return true
	}
	q, needed := questionOf(spec, args)
	return !needed || c.granted(p, q)
}

// Permit has a node judge a command that it might otherwise never see. It
// returns the denial, or else leaves the command Permitted. While no node
// answers, the last verdict stands; without one, only a command that concerns
// its own connection may run.
func (c *Cache) Permit(j *core.Job, spec *command.Spec, args [][]byte) error {
	p := j.Pipeline
	q, _ := questionOf(spec, args)
	probe := probeFor(q, j.Router.Cluster)
	last, found := c.last(p, q)
	if all, known := c.last(p, everything); known && all.denial == nil {
		last, found = all, true
	}
	ask := func(deadline time.Duration) error {
		if has, cause := c.unrestricted(j, deadline); has || cause != nil {
			return cause
		}
		return c.settle(p, q, func() error { return probe.send(j, deadline) })
	}
	if probe.sensitive && !found {
		return j.Retry(func() error { return ask(j.Deadline) })
	}
	if err := ask(min(j.Deadline, j.Now()+verdictPatience)); err == nil || core.Final(err) != nil {
		return core.Final(err)
	}
	// Spare the commands of the next moment a wait for nodes that do not answer.
	if !found {
		last = verdict{answered: j.Now(), changes: c.shared.changes.Load()}
	}
	c.record(p, q, last)
	return last.denial
}

// anyKeys is the right to a command on all keys of the client's database.
func anyKeys(p *core.Pipeline, spec *command.Spec) question {
	return question{name: spec.Name, detail: "any keys", database: p.Profile.Database}
}

// MaySplit reports that no piece of a command can be denied while another is carried out.
func (c *Cache) MaySplit(p *core.Pipeline, spec *command.Spec) bool {
	return !spec.Write || c.granted(p, everything) || c.granted(p, anyKeys(p, spec))
}

// PermitWhole returns why the user may not run a command whose keys span slots,
// or nil. Unlike Ask it depends on no one node, and costs most users no round trip.
func (c *Cache) PermitWhole(j *core.Job, spec *command.Spec, request *resp.Request) error {
	return j.Retry(func() error {
		has, cause := c.unrestricted(j, j.Deadline)
		if !has && cause == nil {
			has, cause = c.hasWideRight(j.Pipeline, anyKeys(j.Pipeline, spec), func() error {
				return probeOf(onAnyKeys(spec, request)).send(j, j.Deadline)
			})
		}
		if has || cause != nil {
			return cause
		}
		return probeOf(withoutValues(spec, request)).send(j, j.Deadline)
	})
}

// Permission is questions under way of what the client may do.
type Permission struct {
	job            *core.Job
	command, multi *core.Future
}

// Ask sends key's node the client's own cross-slot command. Nodes test rights
// before slots, so the answer is CROSSSLOT or else the exact NOPERM.
func Ask(j *core.Job, key []byte, request *resp.Request) Permission {
	return Permission{job: j, command: j.SendByKey(key, request, false)}
}

// AskMulti asks about MULTI, without which a node would run a transaction's commands one by one.
func AskMulti(j *core.Job, key []byte) Permission { return Permission{job: j}.AndMulti(key) }

// AndMulti adds AskMulti.
func (p Permission) AndMulti(key []byte) Permission {
	p.multi = p.job.Transact(topology.Slot(key))
	return p
}

// Err waits, and returns why the command must not run, or nil.
func (p Permission) Err() error {
	if p.command != nil {
		if err := p.command.Err(); err != nil && !resp.HasCode(err, "CROSSSLOT") {
			return err
		}
	}
	if p.multi != nil && p.multi.Err() != nil && p.job.Profile().RefusesMulti {
		return resp.Error("NOPERM this user has no permissions to run the 'multi' command, which this command needs across slots").Err()
	}
	return nil
}

// DeniesCommand reports a refusal of the command itself, whatever its keys.
func DeniesCommand(err error) bool {
	return resp.Says(err, "command") && (resp.HasCode(err, "NOPERM") || resp.HasCode(err, "ERR"))
}
