package router

import (
	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
)

func (j *Job) fanOut(spec *command.Spec, _ *resp.Request) resp.Reply {
	return resp.Errorf("ERR '%s' is not available through slotway: it needs every node", spec.Name)
}
