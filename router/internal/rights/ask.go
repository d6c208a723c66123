package rights

import (
	"slices"
	"time"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/core"
	"github.com/slotway/slotway/router/internal/outcome"
)

// askAnyMaster returns the replies of the first master to answer requests on a shared link of profile.
func askAnyMaster(j *core.Job, profile *backend.Profile, readOnly bool, deadline time.Duration, requests ...*resp.Request) ([]resp.Reply, error) {
	var asked []*core.Exchange
	defer func() {
		for _, e := range asked {
			e.Abandon()
		}
	}()
	answered := func(e *core.Exchange) bool { return e.Last() != nil && e.Cause == nil }
	settled := func() bool {
		return slices.ContainsFunc(asked, answered) || !slices.ContainsFunc(asked, func(e *core.Exchange) bool { return !e.Done() })
	}
	for _, node := range candidates(j.Router, profile, readOnly) {
		asked = append(asked, j.Exchange(profile.ReadLink(node, readOnly), requests...))
		j.Task.WaitUntil(min(deadline, j.Now()+hedgeDelay), settled)
		if slices.ContainsFunc(asked, answered) {
			break
		}
	}
	j.Task.WaitUntil(deadline, settled)
	if i := slices.IndexFunc(asked, answered); i >= 0 {
		return asked[i].Replies, nil
	}
	if len(asked) == 0 {
		return nil, outcome.ErrNoMap
	}
	asked[0].Abandon()
	return nil, asked[0].Cause
}

// candidates lists a few masters: first those that seem well, and among them
// those to which profile has a link.
func candidates(r *core.Router, profile *backend.Profile, readOnly bool) (nodes []*backend.Node) {
	type rank struct{ healthy, linked bool }
	for _, wanted := range []rank{{true, true}, {true, false}, {false, true}, {false, false}} {
		for master := range r.Masters {
			if len(nodes) == hedgeNodes {
				return nodes
			}
			if wanted == (rank{r.Pool.Healthy(master), profile.HasLink(master, readOnly)}) {
				nodes = append(nodes, master)
			}
		}
	}
	return nodes
}
