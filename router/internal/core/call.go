package core

import (
	"errors"
	"math"
	"time"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/intrusive"
	"github.com/slotway/slotway/internal/meter"
	"github.com/slotway/slotway/internal/reactor"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/keyscan"
	"github.com/slotway/slotway/router/internal/outcome"
)

// callKind is how a call is put on a link.
type callKind uint8

const (
	plainCall       callKind = iota // one command as it is
	wrappedCall                     // a script or an SPUBLISH in a MULTI batch, which tells its errors from refusals
	bareScriptCall                  // a script that could not go in a MULTI batch
	transactionCall                 // the commands of a client's transaction, in a MULTI batch
)

// call is one command, or one transaction, on the slow path to one slot. It lives in its
// queue from submit to finish: waiting there, or sent and awaiting a reply.
type call struct {
	queue            *slotQueue
	inQueue          intrusive.Links[*call]
	receiver         Receiver
	frame            []byte // a loop buffer
	key              []byte // within frame; nil unless there is exactly one
	commands         int    // in frame
	kind             callKind
	writes           bool
	replicaOK        bool
	cached           bool // the client may cache the reply
	solitary         bool // may act differently inside MULTI
	selects          bool // a transaction with a SELECT, for which no shared link will do
	failsIfMigrating bool // see SendUnlessMigrating
	explains         bool // a transaction that fails with the reason rather than EXECABORT

	scans       []keyscan.Scan
	script      *scriptUse   // nil unless it runs a script or a function
	publication *publication // nil unless it is a PUBLISH or SPUBLISH

	// The attempt under way. link is nil while the call waits.
	link      *backend.Link
	ticket    backend.Ticket
	batch     *batch
	sentAt    time.Duration
	onReplica bool
	losses    uint8         // see breaksLinks
	askNode   *backend.Node // where an ASK pointed; good for the next attempt only
	skip      int           // replies to ignore before its own
	cause     error         // of the last refusal

	deadline   time.Duration
	byDeadline intrusive.Links[*call]
}

// newCall makes a call around frame, a loop buffer that the call will own.
func (p *Pipeline) newCall(frame []byte, to Receiver) *call {
	c, ok := p.Router.freeCalls.Take()
	if !ok {
		c = &call{}
	}
	c.frame, c.receiver, c.commands, c.cached = frame, to, 1, p.Caching
	return c
}

func (p *Pipeline) newCommand(spec *command.Spec, request *resp.Request, keys []int, to Receiver) *call {
	request, scans := keyscan.Unseal(spec, request)
	c := p.newCall(p.Router.Loop.Buffers.Keep(request.Frame), to)
	c.writes, c.solitary, c.scans = !spec.ReadOnly, spec.NoMulti || spec.Module, scans
	if len(keys) == 1 {
		start := request.Offset(keys[0])
		c.key = c.frame[start : start+len(request.Args[keys[0]])]
	}
	c.replicaOK = replicaMayAnswer(spec, len(keys))
	if spec.Shape == command.Script {
		c.kind, c.script = wrappedCall, p.Router.newScriptUse(spec, request.Args)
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
	scratch := &p.Router.parsed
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
		out.Write(AskingRequest.Frame)
		c.skip++
	}
	out.Write(c.frame)
	return c.skip + 1
}

// Replied implements backend.Request.
func (c *call) Replied(reply resp.Reply) {
	defer c.queue.pipeline.contain()
	switch {
	case c.skip > 0:
		c.skip--
	case c.onReplica && !provesPresence(reply, c.key == nil):
		c.countRetry(meter.ReplicaMiss)
		c.replicaOK = false
		c.queue.refuse(c, Refusal{})
	case reply[0] == '-':
		c.answerOrRetry(reply)
	default:
		c.queue.ran(c, reply, nil)
	}
}

func (c *call) answerOrRetry(reply resp.Reply) {
	if c.kind != bareScriptCall || wordedAsRefusal(reply) {
		if refused, ok := c.queue.pipeline.Router.RefusalIn(reply, c.queue.slot, c.link.Node()); ok {
			c.queue.refuse(c, refused)
			return
		}
	}
	c.queue.ran(c, reply, nil)
}

// Failed implements backend.Request.
func (c *call) Failed(cause error, sent bool) {
	defer c.queue.pipeline.contain()
	rejection, rejected := errors.AsType[*backend.RejectedError](cause)
	c.countFault(meter.BrokenLink)
	switch {
	case c.onReplica:
		c.countRetry(meter.LinkLost)
		c.replicaOK = false
		c.queue.refuse(c, Refusal{Cause: cause})
	case rejected && (!Passing(rejection.Reply) || rejection.Reply.HasCode("BUSY")):
		c.queue.finish(c, rejection.Reply, nil)
	case sent && c.writes:
		c.queue.ran(c, nil, outcome.Unknown(cause))
	case c.breaksLinks():
		c.queue.finish(c, nil, outcome.Unavailable(errTooLarge))
	default:
		c.countRetry(meter.LinkLost)
		c.queue.refuse(c, Refusal{Cause: cause, Wait: true})
	}
}

// Repeatable reports a read that may be sent again while its first attempt is
// unanswered: no write of its queue is in flight, to be overtaken or to overtake it.
func (c *call) Repeatable() bool { return c.queue.sentWrites == 0 }

// expire answers a call whose time is up, wherever it is.
func (c *call) expire() {
	cause, written := c.cause, false
	if c.link != nil {
		c.countFault(meter.Timeout)
		written = c.link.Written(c.ticket)
		if c.batch != nil {
			c.batch.abandon(c)
		} else {
			c.link.Abandon(c.ticket)
		}
		c.queue.pipeline.Router.Refresh()
	}
	if written || cause == nil && c.link != nil {
		cause = outcome.ErrTimeout
	} else if cause == nil {
		cause = errQueuedBehind
	}
	if written && c.writes {
		c.queue.ran(c, nil, outcome.Unknown(cause))
	} else {
		c.queue.finish(c, nil, outcome.Unavailable(cause))
	}
}

func (p *Pipeline) newTransaction(requests []*resp.Request, to Receiver) *call {
	r := p.Router
	requests, scans := keyscan.UnsealAll(r.Commands, requests)
	size, writes, selects := 0, false, false
	for _, request := range requests {
		spec := r.Commands.Lookup(request.Args)
		selects = selects || spec != nil && spec.Name == "select"
		size, writes = size+len(request.Frame), writes || spec == nil || !spec.ReadOnly
	}
	frame := r.Loop.Buffers.Get(size)
	for _, request := range requests {
		frame = append(frame, request.Frame...)
	}
	c := p.newCall(frame, to)
	c.kind, c.commands, c.writes, c.selects, c.scans = transactionCall, len(requests), writes, selects, scans
	return c
}
