package router

import (
	"bytes"
	"strings"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
)

// crossSlotHandler runs a command whose keys span slots. The mode allows it and
// its arity is right; its other arguments are unchecked.
type crossSlotHandler func(j *Job, spec *command.Spec, request *resp.Request) resp.Reply

// crossSlotHandlers is keyed by command.Spec.Name.
var crossSlotHandlers = map[string]crossSlotHandler{}

// handleAcrossSlots registers handler, from an init, for names separated by spaces.
func handleAcrossSlots(names string, handler crossSlotHandler) {
	for name := range strings.FieldsSeq(names) {
		crossSlotHandlers[name] = handler
	}
}

// acrossSlots runs or refuses a command whose keys span slots.
func (j *Job) acrossSlots(spec *command.Spec, request *resp.Request) resp.Reply {
	if spec.Cross == command.CrossSplit && !splittable(spec, request.Args) {
		return j.valueMissing(request)
	}
	if refusal := j.router.refuseAcrossSlots(spec, request.Args); refusal != nil {
		return refusal
	}
	j.router.countCrossSlot(spec.CrossFor(request.Args))
	if spec.Cross == command.CrossSplit {
		if !j.pipeline.maySplit(spec) {
			if denial := j.clearWhole(spec, request); denial != nil {
				return denial
			}
		}
		return j.Do(request)
	}
	return j.explainSyntaxError(spec, request, crossSlotHandlers[spec.Name](j, spec, request))
}

// valueMissing has a node word the error of an MSET or MSETNX whose last key
// has no value, since versions differ.
func (j *Job) valueMissing(request *resp.Request) resp.Reply {
	key := request.Args[1]
	return j.probe(key, resp.NewRequest(request.Args[0], key, nil, key)).wait()
}

// refuseAcrossSlots returns nil if the mode lets a command span slots.
func (r *Router) refuseAcrossSlots(spec *command.Spec, args [][]byte) resp.Reply {
	mode := r.settings.CrossSlot
	switch {
	case spec.Cross != command.CrossSplit && crossSlotHandlers[spec.Name] == nil:
		return crossSlot("")
	case !spec.Understands(len(args)):
		return unknownOption
	case mode == config.CrossSlotEmulate:
		return nil
	case hasPatterns(spec, args):
		return resp.Error("CROSSSLOT SORT with BY or GET reads keys in any slot; set cross_slot to emulate")
	case spec.CrossFor(args) == command.CrossEmulate:
		return crossSlot(string(config.CrossSlotEmulate))
	case mode == config.CrossSlotStrict:
		return crossSlot(string(config.CrossSlotSplit))
	}
	return nil
}

// hasPatterns reports a SORT whose BY or GET may name keys in any slot.
func hasPatterns(spec *command.Spec, args [][]byte) bool {
	return spec.Cross != command.CrossNever && len(spec.Patterns(args, nil)) > 0
}

// sortWithPatterns runs a SORT whose named keys share a slot. Newer nodes take
// patterns that stay in that slot, which keeps the command whole.
func (j *Job) sortWithPatterns(spec *command.Spec, request *resp.Request) resp.Reply {
	var reply resp.Reply
	if j.router.settings.CrossSlot == config.CrossSlotEmulate {
		reply = j.startSettledStep(request.Args[1], request).wait()
	} else {
		reply = j.Do(request)
	}
	if unsettled(reply) || reply.IsError() && bytes.Contains(reply, []byte("denied in Cluster mode")) {
		return j.acrossSlots(spec, request)
	}
	return reply
}
