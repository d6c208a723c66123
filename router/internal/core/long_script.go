package core

import "time"

// A script that is unanswered for this long has been noticed by its link's watchdog, if it keeps its node busy.
const busyScriptKnown = time.Second

// ScriptRun is a script under way. The proxy follows one at a time.
type ScriptRun struct {
	Addr string
	Sent time.Time
}

// followScript is called as a script is written.
func (b *batch) followScript() {
	followed := &b.queue.pipeline.Router.Shared.followedScript
	if old := followed.Load(); old == nil || time.Since(old.Sent) > busyScriptKnown {
		b.run = &ScriptRun{Addr: b.link.Node().Addr, Sent: time.Now()}
		followed.CompareAndSwap(old, b.run)
	}
}

func (b *batch) endScript() {
	if b.run != nil {
		b.queue.pipeline.Router.Shared.followedScript.CompareAndSwap(b.run, nil)
	}
}

// LongScript returns a script that may have made its node BUSY too lately for the
// proxy to know, and how soon it will know. Without one it returns nil.
func (r *Router) LongScript() (run *ScriptRun, knownIn time.Duration) {
	const suspected = 10 * time.Millisecond
	if run := r.Shared.followedScript.Load(); run != nil {
		if age := time.Since(run.Sent); age > suspected && age < busyScriptKnown {
			return run, busyScriptKnown - age
		}
	}
	return nil, 0
}
