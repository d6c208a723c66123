package router

import (
	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
)

// RedisJSON declares only the first key of JSON.MGET. A node therefore does not
// redirect for the others, and calls one missing that lives elsewhere or has just
// migrated. So each key is asked for alone.
func init() { handleAcrossSlots("json.mget", (*Job).gatherDocuments) }

func namesSeveralDocuments(spec *command.Spec, args [][]byte) bool {
	return spec.Cross == command.CrossCombine && len(args) > 3 && spec.Name == "json.mget"
}

func documentValues(spec *command.Spec, request *resp.Request) (kind valueKind, keys [][]byte) {
	keys, path := keysAndOptions(spec, request.Args)
	return valueKind{measure: memoryUsage, read: onKey(spec.Name, string(path[0]))}, keys
}

func (j *Job) gatherDocuments(spec *command.Spec, request *resp.Request) resp.Reply {
	values, failed := (&gathering{job: j}).read(documentValues(spec, request))
	if failed != nil {
		return failed
	}
	size := 0
	for _, value := range values {
		size += len(value)
	}
	if failed := (&gathering{job: j}).add(size); failed != nil { // a key may be named many times
		return failed
	}
	return joinDocuments(values)
}

// readDocuments is for keys that share a slot, which are not held to the limit on gathering.
func (j *Job) readDocuments(spec *command.Spec, request *resp.Request) resp.Reply {
	kind, keys := documentValues(spec, request)
	read := slotRead{keys: keys}
	for _, key := range keys {
		read.requests = append(read.requests, kind.read(key))
	}
	return joinDocuments(read.wait(j))
}

func joinDocuments(values []resp.Reply) resp.Reply {
	if failed := firstErrorOf(values); failed != nil {
		return failed
	}
	for i, value := range values {
		values[i] = value.Children()
	}
	return resp.Array(values...)
}
