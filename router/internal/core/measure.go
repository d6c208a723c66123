package core

import (
	"errors"
	"time"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/meter"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/outcome"
)

// slowReceiver is router.SlowReceiver.
type slowReceiver interface {
	Slow(frame []byte, elsewhere int, node string)
}

// measure counts a call that is about to get its reply.
func (r *Router) measure(c *call, reply resp.Reply) {
	now := r.Loop.Now()
	if c.link != nil {
		traffic := &c.link.Node().Traffic
		traffic.Latency.Observe(now - c.sentAt)
		if reply.IsError() {
			traffic.Faults[meter.ErrorReply]++
		}
	}
	if took := now - c.deadline + r.Settings.Timeout; r.IsSlow(took) {
		c.reportSlow()
	}
}

// IsSlow reports whether a command that took this long goes in the slow log.
func (r *Router) IsSlow(took time.Duration) bool {
	return took >= r.Settings.Observe.SlowThreshold && r.Meter.SlowLimiter.Allows(r.Loop.Now(), took)
}

func (c *call) reportSlow() {
	receiver, frame, elsewhere, node := c.receiver, c.frame, 0, ""
	if last, isPiece := receiver.(*piece); isPiece && last.split.waiting == 1 {
		receiver, elsewhere = last.split.receiver, len(last.split.order)-last.keys
		if last.split.spec.Merge == command.MergeSame {
			elsewhere *= 2 // each key has a value
		}
	}
	if c.publication != nil {
		receiver = c.publication.to
	}
	if c.kind == transactionCall {
		frame = ExecRequest.Frame
	}
	if c.link != nil {
		node = c.link.Node().Addr
	}
	if slow, listens := receiver.(slowReceiver); listens {
		slow.Slow(frame, elsewhere, node)
	}
}

// countFault counts a fault of the node that a call was sent to.
func (c *call) countFault(fault meter.Fault) { c.link.Node().Traffic.Faults[fault]++ }

func (c *call) countRetry(reason meter.Retry) { c.queue.pipeline.Router.Meter.Retries[reason]++ }

// countRefusal counts a reply that RefusalIn has recognised.
func (r *Router) countRefusal(reply resp.Reply, cause error) {
	switch m := &r.Meter; {
	case reply.HasCode("MOVED"):
		m.Redirects[meter.Moved]++
	case reply.HasCode("ASK"):
		m.Redirects[meter.Ask]++
	case errors.Is(cause, outcome.ErrMigrating):
		m.Retries[meter.TryAgain]++
	case errors.Is(cause, errClusterDown):
		m.Retries[meter.ClusterDown]++
	case errors.Is(cause, errLoading):
		m.Retries[meter.Loading]++
	default:
		m.Retries[meter.Demoted]++
	}
}
