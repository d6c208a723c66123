package router

import (
	"math/rand/v2"
	"slices"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
)

// After this many draws of nothing but holding keys, few other keys can exist.
const randomDraws = 8

func init() {
	fanOuts["randomkey"] = (*Job).randomKey
}

func (j *Job) randomKey(_ *command.Spec, request *resp.Request) resp.Reply {
	for range randomDraws {
		answers, failed := j.readMasters(request)
		if failed != nil {
			return failed
		}
		var drawn []resp.Reply
		for _, a := range answers {
			drawn = append(drawn, a.reply())
		}
		if drawn = slices.DeleteFunc(drawn, resp.Reply.IsNull); len(drawn) == 0 {
			return j.pipeline.profile.Protocol.Null()
		}
		if keys := withoutHeldKeys(drawn, nil); len(keys) > 0 {
			return keys[rand.IntN(len(keys))]
		}
	}
	return j.scanForAnyKey()
}

// scanForAnyKey picks from the first page of a scan that has a key, or answers null.
func (j *Job) scanForAnyKey() resp.Reply {
	for cursor := "0"; j.router.loop.Now() < j.deadline; {
		reply := j.scan(nil, resp.Command("SCAN", cursor))
		if reply.IsError() {
			return reply
		}
		page := reply.Elements()
		if keys := page[1].Elements(); len(keys) > 0 {
			return keys[rand.IntN(len(keys))]
		}
		if cursor = string(page[0].Text()); cursor == "0" {
			return j.pipeline.profile.Protocol.Null()
		}
	}
	return unavailable(errTimeout)
}
