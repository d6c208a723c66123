package router

import (
	"errors"
	"maps"
	"slices"
)

var errShuttingDown = errors.New("the proxy is shutting down")

// Dismiss ends the job's wait, if it is blocked. It answers with whatever it
// had taken by then, or else with an error.
func (j *Job) Dismiss() {
	if w := &j.waiting; w.blocked && w.unblock == nil {
		w.unblock = &unblockOrder{failure: unavailable(errShuttingDown), report: func(bool) {}}
		j.task.Wake()
	}
}

// CatchUp returns once the client has heard all that the nodes have sent for it so far.
func (ps *PubSub) CatchUp(j *Job) {
	var topics []*topic
	for _, held := range ps.topics {
		topics = slices.AppendSeq(topics, maps.Values(held))
	}
	j.catchUpOn(topics)
}

func (j *Job) catchUpOn(topics []*topic) {
	sources := map[*feed]bool{}
	for _, t := range topics {
		t.hub.remark()
		for _, node := range t.hub.needed(t) {
			sources[t.hub.feeds[node]] = true
		}
	}
	for f := range sources {
		f.catchUp(j.task)
	}
}
