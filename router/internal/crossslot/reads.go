package crossslot

import (
	"cmp"
	"slices"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/combine"
	"github.com/slotway/slotway/router/internal/core"
	"github.com/slotway/slotway/router/internal/rights"
)

// Read-only commands are computed here, so they need neither write rights nor
// free memory on a node.

// setOperations is keyed by a command's name without its first letter.
var setOperations = map[string]combine.Operation{"union": combine.Union, "inter": combine.Intersection, "diff": combine.Difference}

// computeFrom gathers keys, if the client may run request, and answers with what
// compute makes of their values. compute may run off the loop.
func computeFrom(j *core.Job, request *resp.Request, kind valueKind, keys [][]byte, compute func(values []resp.Reply) resp.Reply) (reply resp.Reply, err error) {
	permission, g := rights.Ask(j, keys[0], request), gathering{job: j}
	values, err := g.read(kind, keys)
	if err = cmp.Or(permission.Err(), err); err != nil {
		return nil, err
	}
	g.compute(func() { reply = compute(values) })
	return reply.Result()
}

// ifTypesMatch answers WRONGTYPE rather than call compute with one.
func ifTypesMatch(compute func([]resp.Reply) resp.Reply) func([]resp.Reply) resp.Reply {
	return func(values []resp.Reply) resp.Reply {
		if i := slices.IndexFunc(values, resp.Reply.IsError); i >= 0 {
			return values[i]
		}
		return compute(values)
	}
}

// CombineSets is SUNION, SINTER and SDIFF.
func CombineSets(j *core.Job, spec *command.Spec, request *resp.Request) (resp.Reply, error) {
	protocol := j.Protocol()
	return computeFrom(j, request, setValues, request.Args[1:], ifTypesMatch(func(sets []resp.Reply) resp.Reply {
		return combine.Sets(setOperations[spec.Name[1:]], sets, protocol)
	}))
}

// CountCommonMembers is SINTERCARD.
func CountCommonMembers(j *core.Job, spec *command.Spec, request *resp.Request) (resp.Reply, error) {
	keys, options := spec.KeysAndOptions(request.Args)
	limit, failed := combine.ParseLimit(options)
	if failed != nil {
		return failed.Result()
	}
	return computeFrom(j, request, setValues, keys, ifTypesMatch(func(sets []resp.Reply) resp.Reply {
		return combine.SetsInCommon(sets, limit)
	}))
}

// CombineSortedSets is ZUNION, ZINTER, ZDIFF and ZINTERCARD.
func CombineSortedSets(j *core.Job, spec *command.Spec, request *resp.Request) (resp.Reply, error) {
	keys, options := spec.KeysAndOptions(request.Args)
	dialect := combine.Dialect{Protocol: j.Protocol(), Release: j.Router.Cluster.Server.Release}
	return computeFrom(j, request, scoredValues, keys, ifTypesMatch(func(sets []resp.Reply) resp.Reply {
		if spec.Name == "zintercard" {
			return combine.SortedSetsInCommon(sets, options)
		}
		return combine.SortedSets(setOperations[spec.Name[1:]], sets, options, dialect)
	}))
}

// CountDistinct is PFCOUNT.
func CountDistinct(j *core.Job, _ *command.Spec, request *resp.Request) (resp.Reply, error) {
	return computeFrom(j, request, stringValues, request.Args[1:], combine.Distinct)
}

// CommonSubsequence is LCS, and 6.2's STRALGO, which a node can run on the values.
func CommonSubsequence(j *core.Job, spec *command.Spec, request *resp.Request) (resp.Reply, error) {
	keys, options := spec.KeysAndOptions(request.Args)
	var a, b []byte
	reply, err := computeFrom(j, request, stringValues, keys, func(values []resp.Reply) resp.Reply {
		if a, b = values[0].Text(), values[1].Text(); resp.FirstErr(values) != nil {
			return resp.Error("ERR The specified keys must contain string values")
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	if spec.Name == "stralgo" {
		before := request.Args[:len(request.Args)-len(options)-len(keys)-1]
		return j.Do(resp.NewRequest(slices.Concat(before, [][]byte{[]byte("STRINGS"), a, b}, options)...))
	}
	protocol := j.Protocol()
	j.Task.Offload(func() { reply = combine.CommonSubsequence(a, b, options, protocol) }) // quadratic, so slow even for little data
	return reply.Result()
}

// Documents is JSON.MGET, which asks for each key alone: see Spec.HidesKeys.
func Documents(j *core.Job, spec *command.Spec, request *resp.Request) (resp.Reply, error) {
	values, err := (&gathering{job: j}).read(documentValues(spec, request))
	size := 0
	for _, value := range values {
		size += len(value) // a key may be named many times
	}
	if err = cmp.Or(err, (&gathering{job: j}).add(size)); err != nil {
		return nil, err
	}
	return joinDocuments(values)
}

// DocumentsInSlot is Documents for keys that share a slot, to which limits.gather_size does not apply.
func DocumentsInSlot(j *core.Job, spec *command.Spec, request *resp.Request) (resp.Reply, error) {
	if !spec.HidesKeys(request.Args) {
		return j.Do(request)
	}
	kind, keys := documentValues(spec, request)
	read := slotRead{keys: keys}
	for _, key := range keys {
		read.requests = append(read.requests, kind.read(key))
	}
	values, err := read.wait(j)
	if err != nil {
		return nil, err
	}
	return joinDocuments(values)
}

func documentValues(spec *command.Spec, request *resp.Request) (kind valueKind, keys [][]byte) {
	keys, path := spec.KeysAndOptions(request.Args)
	return valueKind{measure: memoryUsage, read: onKey(spec.Name, string(path[0]))}, keys
}

func joinDocuments(values []resp.Reply) (resp.Reply, error) {
	if err := resp.FirstErr(values); err != nil {
		return nil, err
	}
	for i, value := range values {
		values[i] = value.Children()
	}
	return resp.Array(values...), nil
}
