package router

import (
	"maps"
	"slices"
	"time"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
)

const (
	// How long a node's word that a user has a right spares asking again.
	grantLifetime = time.Second
	// How long the nodes are waited for, if an earlier verdict can stand instead.
	verdictPatience = 500 * time.Millisecond
	// The most verdicts kept for one login.
	maxVerdicts = 128
)

// question is a right that a user may have: a command, and what narrows it.
type question struct {
	name, detail string
	database     int
}

// everything is the right to all commands on all keys.
var everything = question{}

// anyKeys is the right to a command on all keys of the client's database.
func (p *Pipeline) anyKeys(spec *command.Spec) question {
	return question{name: spec.Name, detail: "any keys", database: p.profile.Database}
}

// verdict is a node's answer to a question.
type verdict struct {
	denial   resp.Reply // nil if the user has the right
	answered time.Duration
	trusted  time.Duration // until when a grant needs no asking
	edition  uint64        // Shared.aclEdition when it was asked for
}

// verdicts is what the nodes have said of each login within denialMemory.
type verdicts map[login]map[question]verdict

func (v verdicts) forgetBefore(moment time.Duration) {
	for who, known := range v {
		if maps.DeleteFunc(known, func(_ question, old verdict) bool { return old.answered < moment }); len(known) == 0 {
			delete(v, who)
		}
	}
}

// RightsChanged has every router of the proxy ask the nodes afresh.
func (r *Router) RightsChanged() { r.shared.aclEdition.Add(1) }

// lastVerdict finds one that is not older than denialMemory or than a change made through this proxy.
func (p *Pipeline) lastVerdict(q question) (v verdict, found bool) {
	r := p.router
	v, found = r.access.verdicts[loginOf(p.profile.Identity)][q]
	return v, found && v.edition == r.shared.aclEdition.Load() && r.loop.Now() < v.answered+denialMemory
}

func (p *Pipeline) record(q question, v verdict) {
	a, who := p.router.useAccess(), loginOf(p.profile.Identity)
	if known := a.verdicts[who]; known == nil || len(known) == maxVerdicts {
		a.verdicts[who] = map[question]verdict{}
	}
	a.verdicts[who][q] = v
}

// granted reports that a node has just said that the user has a right.
func (p *Pipeline) granted(q question) bool {
	v, found := p.lastVerdict(q)
	return found && v.denial == nil && p.router.loop.Now() < v.trusted
}

// Permitted reports that a command needs no Job.Permit before it runs.
func (p *Pipeline) Permitted(spec *command.Spec, args [][]byte) bool {
	if p.granted(everything) {
		return true
	}
	q, needed := questionOf(spec, args)
	return !needed || p.granted(q)
}

// Permit has a node judge a command that it might otherwise never see. It
// returns the denial, or else leaves the command Permitted. While no node
// answers, the last verdict stands; without one, only a command that concerns
// its own connection may run.
func (j *Job) Permit(spec *command.Spec, args [][]byte) resp.Reply {
	p, r := j.pipeline, j.router
	q, _ := questionOf(spec, args)
	s := r.standInFor(q)
	last, found := p.lastVerdict(q)
	if all, known := p.lastVerdict(everything); known && all.denial == nil {
		last, found = all, true
	}
	insist, deadline := s.guarded && !found, j.deadline
	if !insist {
		deadline = min(deadline, r.loop.Now()+verdictPatience)
	}
	for attempts := 0; ; attempts++ {
		var denial resp.Reply
		unrestricted, cause := j.unrestricted(deadline)
		if !unrestricted && cause == nil {
			denial, cause = j.settle(q, func() (resp.Reply, error) { return j.try(s, deadline) })
		}
		switch rejection := lastingRejection(cause); {
		case rejection != nil:
			return rejection
		case cause == nil:
			return denial
		case !insist:
			j.carryOn(q, last, found)
			return last.denial
		case !j.pause(attempts):
			return unavailable(cause)
		}
	}
}

// carryOn spares the commands of the next moment a wait for nodes that do not answer.
func (j *Job) carryOn(q question, last verdict, found bool) {
	r := j.router
	if !found {
		last = verdict{answered: r.loop.Now(), edition: r.shared.aclEdition.Load()}
	}
	last.trusted = r.loop.Now() + grantLifetime
	j.pipeline.record(q, last)
}

// settle asks a question, and records the answer.
func (j *Job) settle(q question, ask func() (denial resp.Reply, cause error)) (denial resp.Reply, cause error) {
	r := j.router
	edition := r.shared.aclEdition.Load()
	if denial, cause = ask(); cause == nil {
		j.pipeline.record(q, verdict{denial: denial, answered: r.loop.Now(), trusted: r.loop.Now() + grantLifetime, edition: edition})
	}
	return denial, cause
}

// hasWideRight asks about a right that only spares narrower questions. Its
// denial is remembered, since each one shows in the node's ACL LOG.
func (j *Job) hasWideRight(q question, ask func() (resp.Reply, error)) (has bool, cause error) {
	if last, found := j.pipeline.lastVerdict(q); found && last.denial != nil {
		return false, nil
	}
	if j.pipeline.granted(q) {
		return true, nil
	}
	denial, cause := j.settle(q, ask)
	return denial == nil && cause == nil, cause
}

var restricted = resp.Error("NOPERM this user is restricted")

// unrestricted reports that the user's own rules allow every command on every key of every database.
func (j *Job) unrestricted(deadline time.Duration) (bool, error) {
	return j.hasWideRight(everything, func() (resp.Reply, error) {
		profile := j.pipeline.profile
		replies, cause := j.askAnyMaster(profile, false, deadline, resp.Command("ACL", "GETUSER", loginOf(profile.Identity).name()))
		if cause != nil {
			return nil, cause
		}
		rules := replies[0]
		allKeys := string(rules.Field("keys").Text()) == "~*" || // 6.2 has a flag instead
			slices.ContainsFunc(rules.Field("flags").Elements(), func(flag resp.Reply) bool { return string(flag.Text()) == "allkeys" })
		databases := rules.Field("databases")
		allDatabases := databases == nil || string(databases.Text()) == "alldbs"
		if allKeys && allDatabases && string(rules.Field("commands").Text()) == "+@all" {
			return nil, nil
		}
		return restricted, nil
	})
}

// try sends a stand-in. Nodes test rights before all else, so any reply but a denial is a grant.
func (j *Job) try(s standIn, deadline time.Duration) (denial resp.Reply, cause error) {
	identity := j.pipeline.Identity()
	if s.adjust != nil {
		s.adjust(&identity)
	}
	profile := j.router.pool.Acquire(identity)
	defer profile.Release()
	replies, cause := j.askAnyMaster(profile, s.readOnly, deadline, s.requests...)
	if cause != nil {
		return nil, cause
	}
	switch reply := replies[s.judged]; {
	case !execRefusal(reply).HasCode("NOPERM") && !reply.HasCode("NOAUTH"):
		return nil, nil
	case s.note != "":
		return resp.Errorf("%s (%s)", reply.Text(), s.note), nil
	default:
		return reply, nil
	}
}

// maySplit reports that no piece of a command can be denied while another is carried out.
func (p *Pipeline) maySplit(spec *command.Spec) bool {
	return !spec.Write || p.granted(everything) || p.granted(p.anyKeys(spec))
}

// clearWhole returns why the user may not run a command whose keys span slots,
// or nil. Unlike askClearance it depends on no one node, and costs most users
// no round trip.
func (j *Job) clearWhole(spec *command.Spec, request *resp.Request) resp.Reply {
	for attempts := 0; ; attempts++ {
		var denial resp.Reply
		cleared, cause := j.unrestricted(j.deadline)
		if !cleared && cause == nil {
			cleared, cause = j.hasWideRight(j.pipeline.anyKeys(spec), func() (resp.Reply, error) { return j.try(onAnyKeys(spec, request), j.deadline) })
		}
		if !cleared && cause == nil {
			denial, cause = j.try(standIn{requests: []*resp.Request{withoutValues(spec, request)}}, j.deadline)
		}
		switch rejection := lastingRejection(cause); {
		case rejection != nil:
			return rejection
		case cause == nil:
			return denial
		case !j.pause(attempts):
			return unavailable(cause)
		}
	}
}
