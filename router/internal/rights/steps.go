package rights

import (
	"strings"

	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/core"
	"github.com/slotway/slotway/router/internal/outcome"
)

// A command of several steps finds out that its user may run all of them, those
// that undo or clean up included, before it changes anything.

// RequireSteps sends harmless forms of a command's steps, each of which starts
// with a key, and returns the first denial, or nil.
func (c *Cache) RequireSteps(j *core.Job, forms ...*resp.Request) error {
	for _, form := range forms {
		if j.Lookup(form) == nil {
			return lacked(j, form)
		}
	}
	if has, _ := c.unrestricted(j, j.Deadline); has {
		return nil
	}
	sent := make([]*core.Future, len(forms))
	for i, form := range forms {
		if j.Router.SlotOf(j.Lookup(form), form.Args) == core.ManySlots {
			sent[i] = j.SendByKey(form.Args[1], form, false)
		} else {
			sent[i] = j.Send(form)
		}
	}
	var failed error
	for _, f := range sent {
		switch err := outcome.WithoutEffect(f.Err()); {
		case failed != nil:
		case resp.HasCode(err, "NOPERM"):
			failed = NeededAsStep(err)
		case outcome.DidNotRun(err):
			failed = err
		}
	}
	return failed
}

// RequireAdding is RequireSteps for commands that have no harmless form. Each is
// run on a scratch key, and then undone by remove, which the user is known to have.
func (c *Cache) RequireAdding(j *core.Job, remove *resp.Request, adding ...*resp.Request) error {
	for _, add := range adding {
		q := question{name: strings.ToLower(string(add.Args[0])), detail: "as a step"}
		if c.granted(j.Pipeline, q) {
			continue
		}
		if err := c.settle(j.Pipeline, q, func() error { return c.RequireSteps(j, add, remove) }); err != nil {
			return err
		}
	}
	return nil
}

// RequireMulti is RequireSteps for MULTI and EXEC.
func (c *Cache) RequireMulti(j *core.Job) error {
	for _, request := range []*resp.Request{core.MultiRequest, core.ExecRequest} {
		spec := j.Lookup(request)
		if spec == nil {
			return lacked(j, request)
		}
		if c.Permitted(j.Pipeline, spec, request.Args) {
			continue
		}
		if err := c.Permit(j, spec, request.Args); err != nil {
			return NeededAsStep(core.ExecRefusal(outcome.ReplyOf(nil, err)).Err())
		}
	}
	return nil
}

func lacked(j *core.Job, step *resp.Request) error {
	return NeededAsStep(resp.Error(j.Router.Commands.Unknown(step.Args[:1])).Err())
}

// NeededAsStep explains the denial of a command that the client did not send.
func NeededAsStep(denial error) error {
	return resp.Errorf("%s (slotway needs that as a step of this command)", strings.TrimSpace(denial.Error())).Err()
}
