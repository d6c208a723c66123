package router

import (
	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/blocking"
	"github.com/slotway/slotway/router/internal/core"
	"github.com/slotway/slotway/router/internal/crossslot"
	"github.com/slotway/slotway/router/internal/fanout"
	"github.com/slotway/slotway/router/internal/scripts"
	"github.com/slotway/slotway/router/internal/tracking"
)

// handler is how a command is run when Pipeline.Forward cannot send it as it is.
// A command without a row, or without the field for its case, gets the default
// that run gives it.
type handler struct {
	// everywhere is for a command that concerns all nodes, or one of the router's choice.
	everywhere core.Handler
	// acrossSlots is for keys that span slots, and inSlot for keys that share one.
	acrossSlots, inSlot core.Handler
}

// newHandlers is keyed by command.Spec.Name.
func (r *Router) newHandlers() map[string]handler {
	x := r.crossSlot
	waits := func(plan blocking.Planner) handler {
		return handler{acrossSlots: r.waits.AcrossSlots(plan), inSlot: r.waits.InSlot(plan)}
	}
	return command.ByName(map[string]handler{
		"sunion sinter sdiff":                {acrossSlots: crossslot.CombineSets},
		"sintercard":                         {acrossSlots: crossslot.CountCommonMembers},
		"zunion zinter zdiff zintercard":     {acrossSlots: crossslot.CombineSortedSets},
		"pfcount":                            {acrossSlots: crossslot.CountDistinct},
		"lcs stralgo":                        {acrossSlots: crossslot.CommonSubsequence},
		"json.mget":                          {acrossSlots: crossslot.Documents, inSlot: crossslot.DocumentsInSlot},
		"sort sort_ro":                       {acrossSlots: x.Sort, inSlot: x.SortInSlot},
		"sunionstore sinterstore sdiffstore": {acrossSlots: crossslot.StoreFromSets},
		"zunionstore zinterstore zdiffstore": {acrossSlots: crossslot.StoreFromScored},
		"zrangestore geosearchstore":         {acrossSlots: crossslot.StoreFromSortedSets},
		"georadius georadiusbymember":        {acrossSlots: crossslot.StoreFromSortedSets},
		"bitop pfmerge":                      {acrossSlots: crossslot.StoreFromStrings},
		"copy":                               {acrossSlots: crossslot.Copy},
		"rename renamenx":                    {acrossSlots: x.Rename},
		"lmove rpoplpush":                    {acrossSlots: x.MoveElement},
		"smove":                              {acrossSlots: x.MoveMember},
		"msetnx":                             {acrossSlots: x.MSetNX},
		"msetex":                             {acrossSlots: x.MSetEX, inSlot: x.MSetEXInSlot},

		"blpop brpop bzpopmin bzpopmax": waits(blocking.Pop),
		"lmpop blmpop zmpop bzmpop":     waits(blocking.MultiPop),
		"blmove brpoplpush":             waits(blocking.Move),
		"xread xreadgroup":              waits(blocking.ReadStreams),
		"wait waitaof":                  {everywhere: blocking.AwaitAcks},

		"keys":       {everywhere: fanout.Keys},
		"dbsize":     {everywhere: fanout.DBSize},
		"scan":       {everywhere: fanout.Scan},
		"randomkey":  {everywhere: fanout.RandomKey},
		"debug":      {everywhere: fanout.Debug},
		"config|get": {everywhere: fanout.ConfigGet},
		"config|set": {everywhere: fanout.ConfigSet},

		"info":                              {everywhere: fanout.CombinedBy(fanout.SumInfo)},
		"slowlog|get commandlog|get":        {everywhere: fanout.CombinedBy(fanout.NewestSlowCommands)},
		"slowlog|len commandlog|len":        {everywhere: fanout.CombinedBy(fanout.SumLengths)},
		"slowlog|reset commandlog|reset":    {everywhere: fanout.Merged},
		"acl|log":                           {everywhere: fanout.CombinedBy(fanout.NewestDenials)},
		"memory|stats":                      {everywhere: fanout.CombinedBy(fanout.SumMemoryStats)},
		"memory|doctor memory|malloc-stats": {everywhere: fanout.CombinedBy(fanout.TextByNode)},

		"script|load":                    {everywhere: scripts.Load},
		"script|flush":                   {everywhere: scripts.Flush},
		"script|exists":                  {everywhere: scripts.Exists},
		"script|show":                    {everywhere: scripts.Show},
		"script|kill function|kill":      {everywhere: scripts.Kill},
		"function|stats":                 {everywhere: scripts.FunctionStats},
		"function|list function|dump":    {everywhere: fanout.CombinedBy(scripts.Fullest)},
		"function|load function|restore": {everywhere: r.shared.functions.Change},
		"function|delete function|flush": {everywhere: r.shared.functions.Change},
	})
}

// run is core.Features.Run.
func (r *Router) run(j *core.Job, spec *command.Spec, request *resp.Request) (resp.Reply, error) {
	if err := j.AwaitCluster(); err != nil {
		return nil, err
	}
	defer tracking.BeginWrite(j.Pipeline, spec)()
	switch h, slot := r.handlers[spec.Name], r.core.SlotOf(spec, request.Args); {
	case h.everywhere != nil:
		return h.everywhere(j, spec, request)
	case spec.Shape == command.Handled:
		return resp.Error(spec.Refusal("it needs a connection of its own, or every node")).Result()
	case spec.Shape == command.Masters || spec.Shape == command.AllNodes:
		return fanout.Merged(j, spec, request)
	case slot == core.ManySlots:
		return r.crossSlot.Run(j, spec, request, h.acrossSlots)
	case slot == core.NoSlot && spec.Shape == command.Script:
		return scripts.RunKeyless(j, spec, request)
	case slot == core.NoSlot:
	case h.inSlot != nil:
		return h.inSlot(j, spec, request)
	case spec.Blocks(request.Args):
		return r.waits.InSlot(nil)(j, spec, request)
	}
	return j.Do(request)
}
