package router

import (
	"strings"

	"github.com/slotway/slotway/internal/resp"
)

// A command of several steps finds out that its user may run all of them, those
// that undo or clean up included, before it changes anything.

// requireSteps sends harmless forms of a command's steps, each of which starts
// with a key, and returns the first denial, or nil.
func (j *Job) requireSteps(forms ...*resp.Request) resp.Reply {
	for _, form := range forms {
		if j.router.commands.Lookup(form.Args) == nil {
			return neededAsStep(resp.Error(j.router.commands.Unknown(form.Args[:1])))
		}
	}
	if unrestricted, _ := j.unrestricted(j.deadline); unrestricted {
		return nil
	}
	sent := make([]*future, len(forms))
	for i, form := range forms {
		if slot, _ := j.router.slotOf(j.router.commands.Lookup(form.Args), form.Args); slot == manySlots {
			sent[i] = j.probe(form.Args[1], form)
		} else {
			sent[i] = j.send(form)
		}
	}
	var failed resp.Reply
	for _, f := range sent {
		switch reply := withoutEffect(f.wait()); {
		case failed != nil:
		case reply.HasCode("NOPERM"):
			failed = neededAsStep(reply)
		case reply.HasCode("UNAVAILABLE"):
			failed = reply
		}
	}
	return failed
}

// requireAdding is requireSteps for commands that have no harmless form. Each is
// run on a scratch key, and then undone by remove, which the user is known to have.
func (j *Job) requireAdding(remove *resp.Request, adding ...*resp.Request) resp.Reply {
	for _, add := range adding {
		q := question{name: strings.ToLower(string(add.Args[0])), detail: "as a step"}
		if j.pipeline.granted(q) {
			continue
		}
		if failed, _ := j.settle(q, func() (resp.Reply, error) { return j.requireSteps(add, remove), nil }); failed != nil {
			return failed
		}
	}
	return nil
}

// requireMulti is requireSteps for MULTI and EXEC.
func (j *Job) requireMulti() resp.Reply {
	for _, request := range []*resp.Request{multiRequest, execRequest} {
		spec := j.router.commands.Lookup(request.Args)
		if spec == nil {
			return neededAsStep(resp.Error(j.router.commands.Unknown(request.Args)))
		}
		if !j.pipeline.Permitted(spec, request.Args) {
			if denial := j.Permit(spec, request.Args); denial != nil {
				return neededAsStep(execRefusal(denial))
			}
		}
	}
	return nil
}

func neededAsStep(denial resp.Reply) resp.Reply {
	return resp.Errorf("%s (slotway needs that as a step of this command)", strings.TrimSpace(string(denial.Text())))
}
