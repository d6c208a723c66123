// Package crossslot runs the commands whose keys span slots and that cannot just
// be split. Reads are computed in the proxy. A store runs on the destination's node,
// over copies of its sources. A move goes by way of a holding key, so that at every
// moment some key has the value. Each finds out that the user may run all its steps
// before it changes anything, and none has to wait for a migration to end.
//
// Its handlers are called through Runner.Run, which applies the cross_slot setting.
package crossslot

import (
	"errors"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/meter"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/core"
	"github.com/slotway/slotway/router/internal/options"
	"github.com/slotway/slotway/router/internal/outcome"
	"github.com/slotway/slotway/router/internal/rights"
)

// Runner has the handlers that depend on what is known of users' rights.
type Runner struct{ Rights *rights.Cache }

// Run runs or refuses a command whose keys span slots. handler is nil if it has none.
func (x Runner) Run(j *core.Job, spec *command.Spec, request *resp.Request, handler core.Handler) (resp.Reply, error) {
	if spec.Cross == command.CrossSplit {
		if !spec.Splittable(request.Args) {
			return valueMissing(j, request)
		}
		handler = x.split
	}
	if handler == nil {
		return nil, outcome.CrossSlot("")
	}
	if err := refusal(j.Router.Settings.CrossSlot, spec, request.Args); err != nil {
		return nil, err
	}
	j.Router.Meter.CrossSlots[countedAs[spec.CrossFor(request.Args)]]++
	reply, err := handler(j, spec, request)
	// Where the proxy computes the reply, a syntax error may be an option that only it lacks.
	if errors.Is(err, resp.SyntaxError.Err()) && spec.ReadOnly && !spec.HasPatterns(request.Args) &&
		j.Send(options.OnAbsentKey(spec, request.Args)).Err() == nil {
		return nil, options.ErrUnknown
	}
	return reply, err
}

var countedAs = map[command.Cross]meter.CrossSlot{
	command.CrossSplit: meter.Split, command.CrossCombine: meter.Combine, command.CrossEmulate: meter.Emulate,
}

// refusal returns nil if mode lets a command span slots.
func refusal(mode config.CrossSlot, spec *command.Spec, args [][]byte) error {
	switch {
	case !spec.Understands(len(args)):
		return options.ErrUnknown
	case mode == config.CrossSlotEmulate:
		return nil
	case spec.HasPatterns(args):
		return resp.Error("CROSSSLOT SORT with BY or GET reads keys in any slot; set cross_slot to emulate").Err()
	case spec.CrossFor(args) == command.CrossEmulate:
		return outcome.CrossSlot(config.CrossSlotEmulate)
	case mode == config.CrossSlotStrict:
		return outcome.CrossSlot(config.CrossSlotSplit)
	}
	return nil
}

func (x Runner) split(j *core.Job, spec *command.Spec, request *resp.Request) (resp.Reply, error) {
	if !x.Rights.MaySplit(j.Pipeline, spec) {
		if err := x.Rights.PermitWhole(j, spec, request); err != nil {
			return nil, err
		}
	}
	return j.Do(request)
}

// valueMissing has a node word the error of an MSET or MSETNX whose last key
// has no value, since versions differ.
func valueMissing(j *core.Job, request *resp.Request) (resp.Reply, error) {
	key := request.Args[1]
	return j.SendByKey(key, resp.NewRequest(request.Args[0], key, nil, key), false).Wait()
}
