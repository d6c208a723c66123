package router

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/clusternodes"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/internal/slotset"
	"github.com/slotway/slotway/topology"
)

const (
	// How often a wait for several nodes reconsiders whether it needs them all.
	surveyReview = 50 * time.Millisecond
	// How long a survey waits for the map to list a new node that holds no keys.
	newcomerGrace = 300 * time.Millisecond
)

var (
	clusterNodesRequest = resp.Command("CLUSTER", "NODES")

	errStaleMap = errors.New("the cluster's map could not be brought up to date")
)

// scope is the nodes that a command concerns.
type scope uint8

const (
	everyMaster scope = iota // those without slots too, which may be importing one
	everyNode
)

// member is a node that the map lists.
type member struct {
	id   string
	node *backend.Node // nil if it has no address
}

func (m member) String() string {
	if m.node == nil {
		return "node " + m.id
	}
	return "node " + m.node.Addr
}

// members lists the nodes in scope, slot holders first. It leaves out failed
// nodes that hold no slot.
func (r *Router) members(in scope) []member {
	var members []member
	for i, listed := range r.cluster.Shards {
		members = append(members, member{listed.Master.ID, r.shards[i].master})
	}
	others := slices.Clone(r.cluster.Spare)
	if in == everyNode {
		for _, listed := range r.cluster.Shards {
			others = append(others, listed.Replicas...)
		}
	}
	for _, listed := range others {
		if !listed.Failed && listed.Addr != "" {
			members = append(members, member{listed.ID, r.pool.Node(listed.Addr)})
		}
	}
	return members
}

// answer is one node's part in a fan-out.
type answer struct {
	member
	exchange *exchange
	roster   *clusternodes.View // set once it has answered a poll
	hearsay  bool               // the roster is from the map: the node would not give its own
}

// ask sends requests to a member on the client's shared link.
func (j *Job) ask(m member, requests ...*resp.Request) *answer {
	return j.askOver(j.pipeline.profile.Link, m, requests)
}

// read is ask for requests that change nothing, and are sent again if they fail.
func (j *Job) read(m member, requests ...*resp.Request) *answer {
	a := j.askOver(j.pipeline.profile.ReadLink, m, requests)
	a.exchange.repeatable = true
	return a
}

func (j *Job) askOver(link func(*backend.Node, bool) *backend.Link, m member, requests []*resp.Request) *answer {
	if m.node == nil {
		return &answer{member: m, exchange: &exchange{cause: errNoAddress}}
	}
	return &answer{member: m, exchange: j.exchange(link(m.node, false), requests...)}
}

func (a *answer) pending() bool { return !a.exchange.done() }

// reply is the node's reply to the first request.
func (a *answer) reply() resp.Reply { return a.exchange.replies[0] }

// await waits for the answers, but not for those from nodes in trouble once
// the others are enough.
func (j *Job) await(answers []*answer, enough func() bool) {
	r := j.router
	all := func() bool { return !slices.ContainsFunc(answers, (*answer).pending) }
	expected := func(a *answer) bool { return a.pending() && r.pool.Healthy(a.node) }
	for !j.task.WaitUntil(min(j.deadline, r.loop.Now()+surveyReview), all) {
		if r.loop.Now() >= j.deadline || !slices.ContainsFunc(answers, expected) && enough() {
			break
		}
	}
	for _, a := range answers {
		a.exchange.abandon()
	}
}

// obstacle is why a fan-out cannot go ahead.
type obstacle struct {
	cause error      // names the node, if one is to blame
	final resp.Reply // the client's reply, if waiting would not help
}

func (a *answer) obstacle() *obstacle {
	cause := cmp.Or(a.exchange.cause, errTimeout)
	blocked := &obstacle{cause: fmt.Errorf("%v: %w", a.member, cause)}
	if rejection, ok := errors.AsType[*backend.RejectedError](cause); ok {
		if rejection.Reply.HasCode("BUSY") {
			blocked.final = a.attribute(rejection.Reply)
		} else if !passing(rejection.Reply) {
			blocked.final = rejection.Reply
		}
	}
	return blocked
}

func unmapped(id string) *obstacle {
	return &obstacle{cause: fmt.Errorf("%v holds keys, and the cluster's map does not list it yet", member{id: id})}
}

// attribute adds the node's name to its error.
func (m member) attribute(failed resp.Reply) resp.Reply {
	return resp.Errorf("%s (%v)", failed.Text(), m)
}

// overcome waits before another attempt, or returns the reply to give up with.
func (j *Job) overcome(blocked *obstacle, attempts int) resp.Reply {
	if blocked.final != nil {
		return blocked.final
	}
	j.router.refresh()
	if !j.pause(attempts) {
		return unavailable(blocked.cause)
	}
	return nil
}

// withRoster follows requests with what readRoster needs. HELLO, which every
// user may run, tells a master from a replica.
func withRoster(requests ...*resp.Request) []*resp.Request {
	return append(slices.Clip(requests), clusterNodesRequest, helloRequest)
}

// readRoster sets the roster of a finished answer, or else its exchange's cause.
func (r *Router) readRoster(a *answer) {
	e := a.exchange
	if a.roster != nil || !e.done() || e.cause != nil {
		return
	}
	nodes, hello := e.replies[len(e.replies)-2], e.replies[len(e.replies)-1]
	replica := isReplica(hello)
	switch {
	case !nodes.IsError():
		a.roster, e.cause = clusternodes.ParseView(string(nodes.Text()))
	case passing(nodes) && !replica:
		e.cause = &backend.RejectedError{Reply: nodes}
	default:
		a.roster, a.hearsay = r.mappedRoster(a.id, !replica), !replica
	}
}

// mappedRoster is what the map expects a node to say.
func (r *Router) mappedRoster(id string, master bool) *clusternodes.View {
	expected := &clusternodes.View{Self: id, Master: master}
	first := 0
	for slot := range topology.Slots {
		if owner := r.cluster.ShardOf(slot); owner != r.cluster.ShardOf(slot+1) {
			if owner >= 0 {
				expected.Assign(r.cluster.Shards[owner].Master.ID, first, slot)
			}
			first = slot + 1
		}
	}
	return expected
}

// awaitRefresh waits until the map has been checked against the cluster, and
// reports whether it was in time.
func (j *Job) awaitRefresh() bool {
	r, asked := j.router, time.Now()
	r.refresh()
	for attempts := 0; j.pause(min(attempts, 3)); attempts++ {
		if status := r.shared.Watcher.Status(); status.LastSuccess.After(asked) && status.Map == r.cluster {
			return true
		}
	}
	return false
}

// poll sends requests to every node in scope, once. It returns the answers of
// those that are truly in scope, and an obstacle unless they hold every key.
func (j *Job) poll(in scope, requests ...*resp.Request) ([]*answer, *obstacle) {
	r := j.router
	var answers []*answer
	for _, m := range r.members(in) {
		answers = append(answers, j.read(m, withRoster(requests...)...))
	}
	j.await(answers, func() bool { return r.findGap(in, answers) == nil })
	gap := r.findGap(in, answers)
	return slices.DeleteFunc(answers, func(a *answer) bool {
		return a.roster == nil || in == everyMaster && !a.roster.Master
	}), gap
}

// findGap checks the nodes' rosters against each other: every node that any of
// them credits with keys has answered, and each slot has exactly one master.
func (r *Router) findGap(in scope, answers []*answer) *obstacle {
	byID := make(map[string]*answer, len(answers))
	var held, assigned slotset.Set
	var contested bool
	for _, a := range answers {
		byID[a.id] = a
		if r.readRoster(a); a.roster != nil {
			contested = contested || held.Overlaps(&a.roster.Own)
			held.AddAll(&a.roster.Own)
			assigned.AddAll(&a.roster.Assigned)
		} else if in == everyNode {
			return a.obstacle()
		}
	}
	if assigned.Empty() {
		return answers[0].obstacle()
	}
	for _, a := range answers {
		if a.roster == nil {
			continue
		}
		for _, id := range slices.Concat(a.roster.Holders, a.roster.Targets) {
			if needed := byID[id]; needed == nil {
				return unmapped(id)
			} else if needed.roster == nil {
				return needed.obstacle()
			}
		}
	}
	if contested || !held.Contains(&assigned) {
		return &obstacle{cause: errors.New("the nodes disagree on which of them are masters")}
	}
	return nil
}

// survey finds the nodes that are in scope now, waiting out failovers and stale
// maps. If it cannot, it returns the reply for a command that has not run.
func (j *Job) survey(in scope) ([]*answer, resp.Reply) {
	r := j.router
	graceEnds := min(r.loop.Now()+newcomerGrace, j.deadline-newcomerGrace)
	for attempts, refreshed := 0, false; ; attempts++ {
		answers, gap := j.poll(in)
		switch {
		case gap != nil:
		case !refreshed && slices.ContainsFunc(answers, func(a *answer) bool { return a.hearsay }):
			before := r.cluster
			if refreshed = j.awaitRefresh(); !refreshed {
				return nil, unavailable(errStaleMap)
			} else if r.cluster == before {
				return answers, nil
			}
			continue
		case r.loop.Now() < graceEnds && r.missesNewcomer(in, answers):
			gap = &obstacle{cause: errStaleMap}
		default:
			return answers, nil
		}
		if failed := j.overcome(gap, attempts); failed != nil {
			return nil, failed
		}
	}
}

// missesNewcomer reports that the nodes know of one that the map lacks.
func (r *Router) missesNewcomer(in scope, answers []*answer) bool {
	listed := map[string]bool{}
	for _, m := range r.members(everyNode) {
		listed[m.id] = true
	}
	unlisted := func(id string) bool { return !listed[id] }
	return slices.ContainsFunc(answers, func(a *answer) bool {
		return slices.ContainsFunc(a.roster.Masters, unlisted) || in == everyNode && slices.ContainsFunc(a.roster.Replicas, unlisted)
	})
}
