package router

import (
	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
)

// acrossSlots runs or refuses a command whose keys span slots.
func (j *Job) acrossSlots(spec *command.Spec, request *resp.Request) resp.Reply {
	switch {
	case spec.Cross != command.CrossSplit:
		return crossSlot("")
	case !splittable(spec, request.Args):
		return resp.Error(spec.ArityError())
	case j.router.settings.CrossSlot == config.CrossSlotStrict:
		return crossSlot(string(config.CrossSlotSplit))
	}
	return j.Do(request)
}
