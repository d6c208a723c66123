package router

import (
	"errors"
	"time"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/resp"
)

// A script that is unanswered for hogSuspected may be hogging its node. By
// hogKnown its link's watchdog has found that out, if it is so.
const (
	hogSuspected = 10 * time.Millisecond
	hogKnown     = time.Second
)

var hogProbe = resp.Command("PING")

// scriptRun is a script under way. The proxy follows one at a time.
type scriptRun struct {
	addr string
	sent time.Time
}

// followScript is called as a script is written.
func (e *envelope) followScript() {
	followed := &e.lane.pipeline.router.shared.followedScript
	if old := followed.Load(); old == nil || time.Since(old.sent) > hogKnown {
		e.run = &scriptRun{addr: e.link.Node().Addr, sent: time.Now()}
		followed.CompareAndSwap(old, e.run)
	}
}

func (e *envelope) endScript() {
	if e.run != nil {
		e.lane.pipeline.router.shared.followedScript.CompareAndSwap(e.run, nil)
	}
}

func (r *Router) suspectedHog() *scriptRun {
	if run := r.shared.followedScript.Load(); run != nil {
		if age := time.Since(run.sent); age > hogSuspected && age < hogKnown {
			return run
		}
	}
	return nil
}

// SuspectsHog reports that a node may have become BUSY too lately for the proxy to know.
func (r *Router) SuspectsHog() bool { return r.suspectedHog() != nil }

// AskSuspectedHog returns that node's BUSY, or nil. Like a client of one Redis
// it waits for the script to end or to outlast the server's limit, but briefly.
func (j *Job) AskSuspectedHog() (busy resp.Reply) {
	r := j.router
	run := r.suspectedHog()
	if run == nil {
		return nil
	}
	link, err := j.pipeline.profile.Lease(r.nodeAt(run.addr))
	if err != nil {
		return nil
	}
	link.ForBusyNode = true
	probe := j.exchange(link, hogProbe)
	if !probe.wait(r.loop.Now() + hogKnown - time.Since(run.sent)) {
		link.Close()
		if rejection, ok := errors.AsType[*backend.RejectedError](probe.cause); ok && rejection.Reply.HasCode("BUSY") {
			return rejection.Reply
		}
		return nil
	}
	link.Release()
	if reply := probe.last(); reply.HasCode("BUSY") {
		return reply
	}
	return nil
}
