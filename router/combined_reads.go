package router

import (
	"slices"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/combine"
)

// Read-only commands are computed here, so they need neither write rights nor
// free memory on a node.
func init() {
	handleAcrossSlots("sunion sinter sdiff", (*Job).combineSets)
	handleAcrossSlots("sintercard", (*Job).countCommonMembers)
	handleAcrossSlots("zunion zinter zdiff zintercard", (*Job).combineSortedSets)
	handleAcrossSlots("pfcount", (*Job).countDistinct)
	handleAcrossSlots("lcs stralgo", (*Job).commonSubsequence)
}

// setOperations is keyed by a command's name without its first letter.
var setOperations = map[string]combine.Operation{"union": combine.Union, "inter": combine.Intersection, "diff": combine.Difference}

// keysAndOptions returns a command's keys, and the arguments after the last.
func keysAndOptions(spec *command.Spec, args [][]byte) (keys, options [][]byte) {
	indexes := spec.Keys(args, nil)
	for _, i := range indexes {
		keys = append(keys, args[i])
	}
	return keys, args[indexes[len(indexes)-1]+1:]
}

// computeFrom gathers keys, if the client may run request, and answers with what
// compute makes of their values. compute may run off the loop.
func (j *Job) computeFrom(request *resp.Request, kind valueKind, keys [][]byte, compute func(values []resp.Reply) resp.Reply) resp.Reply {
	cleared, g := j.askClearance(keys[0], request), gathering{job: j}
	values, reply := g.read(kind, keys)
	if denial := cleared.denial(); denial != nil {
		return denial
	}
	if reply == nil {
		g.compute(func() { reply = compute(values) })
	}
	return reply
}

// ifTypesMatch answers WRONGTYPE rather than call compute with one.
func ifTypesMatch(compute func([]resp.Reply) resp.Reply) func([]resp.Reply) resp.Reply {
	return func(values []resp.Reply) resp.Reply {
		if wrongType := firstErrorOf(values); wrongType != nil {
			return wrongType
		}
		return compute(values)
	}
}

func (j *Job) combineSets(spec *command.Spec, request *resp.Request) resp.Reply {
	protocol := j.pipeline.profile.Protocol
	return j.computeFrom(request, setValues, request.Args[1:], ifTypesMatch(func(sets []resp.Reply) resp.Reply {
		return combine.Sets(setOperations[spec.Name[1:]], sets, protocol)
	}))
}

func (j *Job) countCommonMembers(spec *command.Spec, request *resp.Request) resp.Reply {
	keys, options := keysAndOptions(spec, request.Args)
	limit, failed := combine.ParseLimit(options)
	if failed != nil {
		return failed
	}
	return j.computeFrom(request, setValues, keys, ifTypesMatch(func(sets []resp.Reply) resp.Reply {
		return combine.SetsInCommon(sets, limit)
	}))
}

func (j *Job) combineSortedSets(spec *command.Spec, request *resp.Request) resp.Reply {
	keys, options := keysAndOptions(spec, request.Args)
	dialect := combine.Dialect{Protocol: j.pipeline.profile.Protocol, Release: j.router.cluster.Server.Release}
	return j.computeFrom(request, scoredValues, keys, ifTypesMatch(func(sets []resp.Reply) resp.Reply {
		if spec.Name == "zintercard" {
			return combine.SortedSetsInCommon(sets, options)
		}
		return combine.SortedSets(setOperations[spec.Name[1:]], sets, options, dialect)
	}))
}

func (j *Job) countDistinct(_ *command.Spec, request *resp.Request) resp.Reply {
	return j.computeFrom(request, stringValues, request.Args[1:], combine.Distinct)
}

// commonSubsequence is LCS, and 6.2's STRALGO, which a node can run on the values.
func (j *Job) commonSubsequence(spec *command.Spec, request *resp.Request) resp.Reply {
	keys, options := keysAndOptions(spec, request.Args)
	var a, b []byte
	failed := j.computeFrom(request, stringValues, keys, func(values []resp.Reply) resp.Reply {
		if a, b = values[0].Text(), values[1].Text(); firstErrorOf(values) != nil {
			return resp.Error("ERR The specified keys must contain string values")
		}
		return nil
	})
	if failed != nil {
		return failed
	}
	if spec.Name == "stralgo" {
		before := request.Args[:len(request.Args)-len(options)-len(keys)-1]
		return j.Do(resp.NewRequest(slices.Concat(before, [][]byte{[]byte("STRINGS"), a, b}, options)...))
	}
	var reply resp.Reply
	protocol := j.pipeline.profile.Protocol
	j.task.Offload(func() { reply = combine.CommonSubsequence(a, b, options, protocol) }) // quadratic, so slow even for little data
	return reply
}
