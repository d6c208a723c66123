package router

import (
	"slices"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/sidekey"
)

// hearsOwnWrites reports that the nodes broadcast this client's writes to it.
func (p *Pipeline) hearsOwnWrites() bool {
	return p.tracker != nil && p.tracker.Broadcast && !p.tracker.NoLoop
}

// beginWrite keeps the reads among a write's steps from being tracked: the
// client never sees them, so it has nothing to invalidate.
func (j *Job) beginWrite(spec *command.Spec) (end func()) {
	p := j.pipeline
	caching := p.caching
	if !spec.ReadOnly && spec.Shape != command.Script {
		p.caching, j.writes = false, true
	}
	return func() { p.caching = caching }
}

// awaitOwnBroadcasts holds back the reply to a write or a transaction until each
// master has announced its part, so that the client can be told of all at once.
func (j *Job) awaitOwnBroadcasts() {
	if (j.writes || j.noWait) && !j.left && j.pipeline.hearsOwnWrites() {
		j.AwaitInvalidations()
	}
}

// relayBroadcast leaves out the keys that writes across slots make for themselves.
func (t *tracker) relayBroadcast(keys resp.Reply) {
	if !sidekey.Mentioned(keys) {
		t.Invalidate(keys)
	} else if others := slices.DeleteFunc(keys.Elements(), func(key resp.Reply) bool { return sidekey.Mentioned(key) }); len(others) > 0 {
		t.Invalidate(resp.Array(others...))
	}
}
