package tracking

import (
	"slices"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/core"
	"github.com/slotway/slotway/router/internal/sidekey"
)

// CarriesWrites implements core.Tracker.
func (t *tracker) CarriesWrites() bool { return t.NoLoop }

// HearsOwnWrites implements core.Tracker.
func (t *tracker) HearsOwnWrites() bool { return t.Broadcast && !t.NoLoop }

// BeginWrite keeps the reads among a write's steps from being tracked: the
// client never sees them, so it has nothing to invalidate.
func BeginWrite(p *core.Pipeline, spec *command.Spec) (end func()) {
	caching := p.Caching
	if t := trackerOf(p); t != nil && !spec.ReadOnly && spec.Shape != command.Script && spec.Shape != command.Handled {
		p.Caching, t.wrote = false, true
	}
	return func() { p.Caching = caching }
}

// EndJob delays the reply to a write or a transaction until each master has
// announced its part, so that the client can be told of all at once.
func EndJob(j *core.Job) {
	t := trackerOf(j.Pipeline)
	if t == nil {
		return
	}
	if (t.wrote || j.InTransaction) && !j.Left() && t.HearsOwnWrites() {
		AwaitInvalidations(j)
	}
	t.wrote = false
}

// relayBroadcast leaves out the keys that writes across slots make for themselves.
func (t *tracker) relayBroadcast(keys resp.Reply) {
	if !sidekey.Mentioned(keys) {
		t.Invalidate(keys)
	} else if others := slices.DeleteFunc(keys.Elements(), func(key resp.Reply) bool { return sidekey.Mentioned(key) }); len(others) > 0 {
		t.Invalidate(resp.Array(others...))
	}
}
