package fanout

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/clusternodes"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/internal/slotset"
	"github.com/slotway/slotway/router/internal/core"
	"github.com/slotway/slotway/topology"
)

// How long a command waits for the map to list a new node that has no keys.
const newcomerGrace = 300 * time.Millisecond

var (
	errStaleMap  = errors.New("the cluster's map could not be brought up to date")
	errContested = errors.New("the nodes disagree on which of them are masters")
)

func errUnmapped(id string) error {
	return fmt.Errorf("%v holds keys, and the cluster's map does not list it yet", Member{ID: id})
}

// withView follows requests with what readView needs.
func withView(requests ...*resp.Request) []*resp.Request {
	return append(slices.Clip(requests), core.ClusterNodesRequest, core.HelloRequest)
}

// readView sets the view of a finished answer, or else its Cause.
func (a *Answer) readView(cluster *topology.Map) {
	if a.view != nil || !a.Done() || a.Cause != nil {
		return
	}
	nodes, replica := a.Replies[len(a.Replies)-2], core.IsReplica(a.Last())
	switch {
	case !nodes.IsError():
		a.view, a.Cause = clusternodes.ParseView(string(nodes.Text()))
	case core.Passing(nodes) && !replica:
		a.Cause = &backend.RejectedError{Reply: nodes}
	default:
		a.view, a.fromMap = mappedView(cluster, a.ID, !replica), !replica
	}
}

// mappedView is what the map expects a node to say.
func mappedView(cluster *topology.Map, id string, master bool) *clusternodes.View {
	expected := &clusternodes.View{Self: id, Master: master}
	first := 0
	for slot := range topology.Slots {
		if owner := cluster.ShardOf(slot); owner != cluster.ShardOf(slot+1) {
			if owner >= 0 {
				expected.Assign(cluster.Shards[owner].Master.ID, first, slot)
			}
			first = slot + 1
		}
	}
	return expected
}

// confirmMap is for answers that only the map vouches for: it had better be current.
func confirmMap(j *core.Job, answers ...*Answer) error {
	before := j.Router.Cluster
	if slices.ContainsFunc(answers, func(a *Answer) bool { return a.fromMap }) && (!j.AwaitRefresh() || j.Router.Cluster != before) {
		return errStaleMap
	}
	return nil
}

// poll sends requests to every node in scope, once. It returns the answers of
// those that are truly in scope, and an error unless they have every key.
func poll(j *core.Job, in scope, requests ...*resp.Request) (answers []*Answer, gap error) {
	for _, m := range members(j.Router, in) {
		answers = append(answers, read(j, m, withView(requests...)...))
	}
	complete := func() bool {
		for _, a := range answers {
			a.readView(j.Router.Cluster)
		}
		gap = findGap(in, answers)
		return gap == nil
	}
	Await(j, answers, complete)
	complete()
	return slices.DeleteFunc(answers, func(a *Answer) bool { return a.view == nil || in == everyMaster && !a.view.Master }), gap
}

// findGap checks the nodes' views against each other: every node that any of
// them credits with keys has answered, and each slot has exactly one master.
func findGap(in scope, answers []*Answer) error {
	byID := make(map[string]*Answer, len(answers))
	var owned, assigned slotset.Set
	var contested bool
	for _, a := range answers {
		if byID[a.ID] = a; a.view != nil {
			contested = contested || owned.Overlaps(&a.view.Own)
			owned.AddAll(&a.view.Own)
			assigned.AddAll(&a.view.Assigned)
		} else if in == everyNode {
			return a.Err()
		}
	}
	if assigned.Empty() {
		return answers[0].Err()
	}
	for _, a := range answers {
		if a.view == nil {
			continue
		}
		for _, id := range slices.Concat(a.view.Holders, a.view.Targets) {
			if needed := byID[id]; needed == nil {
				return errUnmapped(id)
			} else if needed.view == nil {
				return needed.Err()
			}
		}
	}
	if contested || !owned.Contains(&assigned) {
		return errContested
	}
	return nil
}

// AwaitMasters returns once all masters answer and the map lists them.
func AwaitMasters(j *core.Job) error {
	_, err := findAll(j, everyMaster)
	return err
}

// findAll finds the nodes that are in scope now, waiting out failovers and stale maps.
func findAll(j *core.Job, in scope) (answers []*Answer, err error) {
	graceEnds, refreshed := min(j.Now()+newcomerGrace, j.Deadline-newcomerGrace), false
	err = j.Retry(func() (gap error) {
		switch answers, gap = poll(j, in); {
		case gap != nil:
		case !refreshed && slices.ContainsFunc(answers, func(a *Answer) bool { return a.fromMap }):
			refreshed, gap = true, confirmMap(j, answers...)
		case j.Now() < graceEnds && missesNewcomer(j.Router, in, answers):
			gap = errStaleMap
		}
		return gap
	})
	return answers, err
}

// missesNewcomer reports that the nodes know of one that the map lacks.
func missesNewcomer(r *core.Router, in scope, answers []*Answer) bool {
	listed := map[string]bool{}
	for _, m := range members(r, everyNode) {
		listed[m.ID] = true
	}
	unlisted := func(id string) bool { return !listed[id] }
	return slices.ContainsFunc(answers, func(a *Answer) bool {
		return slices.ContainsFunc(a.view.Masters, unlisted) || in == everyNode && slices.ContainsFunc(a.view.Replicas, unlisted)
	})
}
