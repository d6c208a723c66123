package router

import (
	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
)

func (j *Job) block(spec *command.Spec, _ *resp.Request, _ int) resp.Reply {
	return resp.Errorf("ERR '%s' is not available through slotway: it needs a connection of its own", spec.Name)
}
