package router

import (
	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
)

// selfContained returns a request that runs alike on any node: an EVALSHA whose
// script is cached becomes an EVAL. It learns the script of an EVAL.
func (r *Router) selfContained(spec *command.Spec, request *resp.Request) *resp.Request {
	switch spec.Name {
	case "eval", "eval_ro":
		r.shared.scripts.Add(request.Args[1], int(r.settings.Limits.ScriptCache))
	case "evalsha", "evalsha_ro":
		if script := r.shared.scripts.Find(request.Args[1]); script != nil {
			return resp.NewRequest(append([][]byte{evalName(spec.ReadOnly), script.Body}, request.Args[2:]...)...)
		}
	}
	return request
}

func evalName(readOnly bool) []byte {
	if readOnly {
		return []byte("EVAL_RO")
	}
	return []byte("EVAL")
}
