package fanout

import (
	"crypto/sha1"
	"crypto/subtle"
	"encoding/hex"
	"strings"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/core"
)

// Debug routes by subcommand, since the command table says nothing of DEBUG's keys.
func Debug(j *core.Job, spec *command.Spec, request *resp.Request) (resp.Reply, error) {
	args := request.Args
	switch strings.ToLower(string(args[1])) {
	case "object", "sdslen", "listpack", "ziplist", "quicklist", "htstats-key":
		if len(args) > 2 {
			return j.SendByKey(args[2], request, true).Wait()
		}
	case "digest-value":
		var digests []resp.Reply
		for _, key := range args[2:] {
			reply, err := j.SendByKey(key, resp.NewRequest(args[0], args[1], key), true).Wait()
			if err != nil {
				return nil, err
			}
			digests = append(digests, reply.Elements()...)
		}
		return resp.Array(digests...), nil
	case "digest":
		return digestAll(j, request)
	case "populate":
		return resp.Error("ERR DEBUG POPULATE is not available through slotway: it would put keys on nodes that do not serve them").Result()
	case "help", "protocol", "error", "stringmatch-len":
		return j.Do(request)
	}
	return Merged(j, spec, request)
}

// digestAll mixes the masters' digests. An empty master's is zero, and so changes nothing.
func digestAll(j *core.Job, request *resp.Request) (resp.Reply, error) {
	answers, err := Read(j, request)
	if err != nil {
		return nil, err
	}
	mixed := make([]byte, sha1.Size)
	for _, a := range answers {
		digest, _ := hex.DecodeString(string(a.Reply().Text()))
		subtle.XORBytes(mixed, mixed, digest)
	}
	return resp.Status(hex.EncodeToString(mixed)), nil
}
