package router

import (
	"bytes"

	"github.com/slotway/slotway/internal/resp"
)

// awaitScriptMaster waits until the node that runs keyless scripts is a master.
// No redirect would tell: a replica runs them too, and fails them at their first write.
func (j *Job) awaitScriptMaster() (failed resp.Reply) {
	r := j.router
	for attempts := 0; ; attempts++ {
		node, err := r.master(keylessScriptSlot)
		if err != nil {
			return nil
		}
		// A node that does not answer is the call's to deal with.
		hello := j.exchange(j.pipeline.profile.ReadLink(node, false), helloRequest)
		if !hello.wait(min(j.deadline, r.loop.Now()+deposedGrace)) || !isReplica(hello.last()) {
			return nil
		}
		if r.refresh(); !j.pause(attempts) {
			return unavailable(errDemoted)
		}
	}
}

func isReplica(hello resp.Reply) bool { return string(hello.Field("role").Text()) == "replica" }

// noteScriptError doubts the map if a keyless script failed as it would on a
// master that has stepped down.
func (r *Router) noteScriptError(reply resp.Reply) {
	if reply.IsError() && (bytes.Contains(reply, []byte("READONLY")) || bytes.Contains(reply, []byte("non local key"))) {
		r.refresh()
	}
}

func (j *Job) runKeylessScript(request *resp.Request) resp.Reply {
	if failed := j.awaitScriptMaster(); failed != nil {
		return failed
	}
	reply := j.Do(request)
	j.router.noteScriptError(reply)
	return reply
}
