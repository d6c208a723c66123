package router

import (
	"errors"
	"math"
	"time"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/meter"
	"github.com/slotway/slotway/internal/reactor"
	"github.com/slotway/slotway/internal/resp"
)

// callKind is how a call is put on a link.
type callKind uint8

const (
	plainCall       callKind = iota // one command as it is
	scriptCall                      // in an envelope, which tells its errors from refusals
	bareScriptCall                  // a script that could not go in an envelope
	transactionCall                 // the commands of a client's transaction, in an envelope
)

// call is one command, or one transaction, bound for one slot. It lives in its
// lane from submit to finish: held there, or sent and awaiting a reply.
type call struct {
	lane       *lane
	prev, next *call // in the lane
	receiver   Receiver
	frame      []byte // a loop buffer
	key        []byte // within frame; nil unless there is exactly one
	commands   int    // in frame
	kind       callKind
	writes     bool
	replicaOK  bool
	cached     bool // the client may cache the reply
	solitary   bool // may act differently inside MULTI
	selects    bool // a transaction with a SELECT, for which no shared link will do
	yields     bool // fails with slotUnsettled rather than wait out a migration
	explains   bool // a transaction that fails with the reason rather than EXECABORT

	scans       []keyScan
	script      *scriptUse   // nil unless it runs a script or a function
	publication *publication // nil unless it is a PUBLISH or SPUBLISH

	// The attempt under way. link is nil while the call is held.
	link      *backend.Link
	ticket    backend.Ticket
	envelope  *envelope
	sentAt    time.Duration
	onReplica bool
	losses    uint8         // see breaksLinks
	askNode   *backend.Node // where an ASK pointed; good for the next attempt only
	skip      int           // replies to ignore before its own
	cause     error         // of the last refusal

	deadline       time.Duration
	earlier, later *call // among the deadlines
}

// newCall makes a call around frame, a loop buffer that the call will own.
func (p *Pipeline) newCall(frame []byte, to Receiver) *call {
	c, ok := p.router.freeCalls.Take()
	if !ok {
		c = &call{}
	}
	c.frame, c.receiver, c.commands, c.cached = frame, to, 1, p.caching
	return c
}

func (p *Pipeline) newCommand(spec *command.Spec, request *resp.Request, keys []int, to Receiver) *call {
	request, given, isScan := unsealCursor(spec, request)
	c := p.newCall(p.router.loop.Buffers.Keep(request.Frame), to)
	if isScan {
		c.scans = []keyScan{{given: given}}
	}
	c.writes, c.solitary = !spec.ReadOnly, spec.NoMulti || spec.Module
	if len(keys) == 1 {
		start := request.Offset(keys[0])
		c.key = c.frame[start : start+len(request.Args[keys[0]])]
	}
	c.replicaOK = replicaMayAnswer(spec, len(keys))
	if spec.Shape == command.Script {
		c.kind, c.script = scriptCall, p.router.newScriptUse(spec, request.Args)
	}
	return c
}

var unlimited = resp.Limits{Arguments: math.MaxInt, ArgumentSize: math.MaxInt64}

// parsed is a router's working space for parseCommand.
type parsed struct {
	request resp.Request
	keys    []int
}

// parseCommand is newCommand for a frame that the proxy has checked or made.
func (p *Pipeline) parseCommand(spec *command.Spec, frame []byte, to Receiver) *call {
	const keptFrame = 64 << 10
	scratch := &p.router.parsed
	if len(frame) > keptFrame {
		scratch = new(parsed) // the router's would keep the frame alive
	}
	var scanner resp.RequestScanner
	_, _ = scanner.Scan(frame, &unlimited, &scratch.request)
	scratch.keys = spec.Keys(scratch.request.Args, scratch.keys[:0])
	return p.newCommand(spec, &scratch.request, scratch.keys, to)
}

// Encode implements backend.Request.
func (c *call) Encode(out *reactor.Conn) int {
	c.skip = 0
	if c.askNode != nil {
		out.Write(askingRequest.Frame)
		c.skip++
	}
	out.Write(c.frame)
	return c.skip + 1
}

// Replied implements backend.Request.
func (c *call) Replied(reply resp.Reply) {
	defer c.lane.pipeline.contain()
	switch {
	case c.skip > 0:
		c.skip--
	case c.onReplica && !provesPresence(reply, c.key == nil):
		c.countRetry(meter.ReplicaMiss)
		c.replicaOK = false
		c.lane.refuse(c, refusal{})
	case reply[0] == '-':
		c.answerOrRetry(reply)
	default:
		c.lane.answered(c, reply)
	}
}

func (c *call) answerOrRetry(reply resp.Reply) {
	if c.kind != bareScriptCall || wordedAsRefusal(reply) {
		if refused, ok := c.lane.pipeline.router.refusalIn(reply, c.lane.slot, c.link.Node()); ok {
			c.lane.refuse(c, refused)
			return
		}
	}
	c.lane.answered(c, reply)
}

// Failed implements backend.Request.
func (c *call) Failed(cause error, sent bool) {
	defer c.lane.pipeline.contain()
	rejection, rejected := errors.AsType[*backend.RejectedError](cause)
	c.countFault(meter.BrokenLink)
	switch {
	case c.onReplica:
		c.countRetry(meter.LinkLost)
		c.replicaOK = false
		c.lane.refuse(c, refusal{cause: cause})
	case rejected && (!passing(rejection.Reply) || rejection.Reply.HasCode("BUSY")):
		c.lane.finish(c, rejection.Reply)
	case sent && c.writes:
		c.lane.answered(c, unknown(cause))
	case c.breaksLinks():
		c.lane.finish(c, unavailable(errTooBulky))
	default:
		c.countRetry(meter.LinkLost)
		c.lane.refuse(c, refusal{cause: cause, wait: true})
	}
}

// Repeatable reports a read that may be sent again while its first attempt is
// unanswered: no write of its lane is in flight, to be overtaken or to overtake it.
func (c *call) Repeatable() bool { return c.lane.sentWrites == 0 }

// expire answers a call whose time is up, wherever it is.
func (c *call) expire() {
	cause, written := c.cause, false
	if c.link != nil {
		c.countFault(meter.Timeout)
		written = c.link.Written(c.ticket)
		if c.envelope != nil {
			c.envelope.abandon(c)
		} else {
			c.link.Abandon(c.ticket)
		}
		c.lane.pipeline.router.refresh()
	}
	if written || cause == nil && c.link != nil {
		cause = errTimeout
	} else if cause == nil {
		cause = errHeldBack
	}
	if written && c.writes {
		c.lane.answered(c, unknown(cause))
	} else {
		c.lane.finish(c, unavailable(cause))
	}
}
