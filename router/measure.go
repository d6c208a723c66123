package router

import (
	"errors"
	"time"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/meter"
	"github.com/slotway/slotway/internal/resp"
)

// SlowReceiver is a Receiver that hears, just before Answer, that its command
// took observe.slow_threshold or longer.
type SlowReceiver interface {
	// Slow gets the request that was answered last, valid only during the call,
	// and the number of the command's arguments that went in other requests.
	Slow(frame []byte, elsewhere int, node string)
}

// Meter is the loop's counters.
func (r *Router) Meter() *meter.Meter { return &r.meter }

// Pool is the loop's connections to the nodes.
func (r *Router) Pool() *backend.Pool { return r.pool }

// measure counts a call that is about to get its reply.
func (r *Router) measure(c *call, reply resp.Reply) {
	now := r.loop.Now()
	if c.link != nil {
		traffic := &c.link.Node().Traffic
		traffic.Latency.Observe(now - c.sentAt)
		if reply.IsError() && !reply.HasCode("UNAVAILABLE") && !reply.HasCode("UNKNOWN") {
			traffic.Faults[meter.ErrorReply]++
		}
	}
	if took := now - c.deadline + r.settings.Timeout; r.IsSlow(took) {
		c.reportSlow()
	}
}

// IsSlow reports whether a command that took this long goes in the slow log.
func (r *Router) IsSlow(took time.Duration) bool {
	return took >= r.settings.Observe.SlowThreshold && r.meter.SlowLimiter.Allows(r.loop.Now(), took)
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
		frame = execRequest.Frame
	}
	if c.link != nil {
		node = c.link.Node().Addr
	}
	if slow, listens := receiver.(SlowReceiver); listens {
		slow.Slow(frame, elsewhere, node)
	}
}

// countFault counts a fault of the node that a call was sent to.
func (c *call) countFault(fault meter.Fault) { c.link.Node().Traffic.Faults[fault]++ }

func (c *call) countRetry(reason meter.Retry) { c.lane.pipeline.router.meter.Retries[reason]++ }

// countRefusal counts a reply that refusalIn has recognised.
func (r *Router) countRefusal(reply resp.Reply, cause error) {
	switch m := &r.meter; {
	case reply.HasCode("MOVED"):
		m.Redirects[meter.Moved]++
	case reply.HasCode("ASK"):
		m.Redirects[meter.Ask]++
	case errors.Is(cause, errMigrating):
		m.Retries[meter.TryAgain]++
	case errors.Is(cause, errClusterDown):
		m.Retries[meter.ClusterDown]++
	case errors.Is(cause, errLoading):
		m.Retries[meter.Loading]++
	default:
		m.Retries[meter.Demoted]++
	}
}

func (r *Router) countCrossSlot(cross command.Cross) {
	kind := meter.Emulate
	switch cross {
	case command.CrossSplit:
		kind = meter.Split
	case command.CrossCombine:
		kind = meter.Combine
	}
	r.meter.CrossSlots[kind]++
}

// countTransaction counts a transaction if it spans slots.
func (r *Router) countTransaction(steps []step, watched []int) {
	if spanSlots(steps, watched) {
		r.meter.CrossSlots[meter.Transaction]++
	}
}
