package router

import (
	"crypto/sha1"
	"crypto/subtle"
	"encoding/hex"
	"strings"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/topology"
)

func init() {
	fanOuts["debug"] = (*Job).debug
}

// debug routes by subcommand, since the command table says nothing of DEBUG's keys.
func (j *Job) debug(spec *command.Spec, request *resp.Request) resp.Reply {
	args := request.Args
	switch strings.ToLower(string(args[1])) {
	case "object", "sdslen", "listpack", "ziplist", "quicklist", "htstats-key":
		if len(args) > 2 {
			return j.sendByKey(spec, request, args[2]).wait()
		}
	case "digest-value":
		var digests []resp.Reply
		for _, key := range args[2:] {
			reply := j.sendByKey(spec, resp.NewRequest(args[0], args[1], key), key).wait()
			if reply.IsError() {
				return reply
			}
			digests = append(digests, reply.Elements()...)
		}
		return resp.Array(digests...)
	case "digest":
		return j.digestAll(request)
	case "populate":
		return resp.Error("ERR DEBUG POPULATE is not available through slotway: it would put keys on nodes that do not serve them")
	case "help", "protocol", "error", "stringmatch-len":
		return j.Do(request)
	}
	return j.mergeEverywhere(spec, request)
}

func (j *Job) sendByKey(spec *command.Spec, request *resp.Request, key []byte) *future {
	f := &future{task: j.task}
	j.pipeline.submit(j.pipeline.newCommand(spec, request, nil, f), topology.Slot(key), j.deadline)
	return f
}

// digestAll mixes the masters' digests. An empty master's is zero, and so changes nothing.
func (j *Job) digestAll(request *resp.Request) resp.Reply {
	answers, failed := j.readMasters(request)
	if failed != nil {
		return failed
	}
	mixed := make([]byte, sha1.Size)
	for _, a := range answers {
		digest, _ := hex.DecodeString(string(a.reply().Text()))
		subtle.XORBytes(mixed, mixed, digest)
	}
	return resp.Status(hex.EncodeToString(mixed))
}
