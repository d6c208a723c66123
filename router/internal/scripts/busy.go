package scripts

import (
	"cmp"
	"errors"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/core"
	"github.com/slotway/slotway/router/internal/fanout"
	"github.com/slotway/slotway/router/internal/outcome"
)

// AskIfBusy returns the BUSY of the node that runs Router.LongScript, or nil. Like a
// client of one Redis it waits for the script to end or to outlast the server's limit, but briefly.
func AskIfBusy(j *core.Job) (busy resp.Reply) {
	run, knownIn := j.Router.LongScript()
	if run == nil {
		return nil
	}
	ping := askAside(j, j.Router.Pool.Node(run.Addr), core.PingRequest)
	defer release(ping)
	if rejection, ok := errors.AsType[*backend.RejectedError](ping.WaitUntil(j.Now() + knownIn)); ok && rejection.Reply.HasCode("BUSY") {
		return rejection.Reply
	}
	if ping.Last().HasCode("BUSY") {
		return ping.Last()
	}
	return nil
}

// askAside uses a connection of its own, since a running script keeps the shared one waiting.
func askAside(j *core.Job, node *backend.Node, request *resp.Request) *core.Exchange {
	link, err := j.Profile().Lease(node)
	if err != nil {
		return j.Unsent(err)
	}
	link.ForBusyNode = true
	return j.Exchange(link, request)
}

func release(e *core.Exchange) {
	if e.Link != nil {
		e.Link.Release()
	}
}

// Kill stops whatever runs. A script that could not be stopped matters more than one that was.
func Kill(j *core.Job, spec *command.Spec, request *resp.Request) (resp.Reply, error) {
	return askAllAside(j, spec, request,
		func(reply resp.Reply) bool { return reply.IsError() && !reply.HasCode("NOTBUSY") },
		func(reply resp.Reply) bool { return !reply.IsError() })
}

// FunctionStats prefers the account of a master that is running something.
func FunctionStats(j *core.Job, spec *command.Spec, request *resp.Request) (resp.Reply, error) {
	return askAllAside(j, spec, request,
		func(reply resp.Reply) bool { return reply.Field("running_script").IsAggregate() },
		resp.Reply.IsError)
}

// askAllAside returns the first reply that settles the matter; else the first
// master's, provided that all have answered.
func askAllAside(j *core.Job, spec *command.Spec, request *resp.Request, settles ...func(resp.Reply) bool) (resp.Reply, error) {
	var answers []*fanout.Answer
	for _, m := range fanout.Masters(j.Router) {
		if m.Node != nil {
			e := askAside(j, m.Node, request)
			defer release(e)
			answers = append(answers, &fanout.Answer{Member: m, Exchange: e})
		}
	}
	// A busy node looks troubled, and may be one that must still hear the request.
	patience := j.Now() + j.Router.Settings.Timeout/4
	fanout.Await(j, answers, func() bool { return j.Now() > patience && firstThat(answers, settles) != nil })
	if reply := firstThat(answers, settles); reply != nil {
		return reply.Result()
	}
	for _, a := range answers {
		if a.Cause != nil {
			return nil, cmp.Or[error](core.Final(a.Err()), &outcome.Failure{Cause: a.Err(), MayHaveRun: a.Sent && !spec.ReadOnly})
		}
	}
	if len(answers) == 0 {
		return nil, outcome.Unavailable(outcome.ErrNoAddress)
	}
	return answers[0].Reply().Result()
}

// firstThat returns a reply that passes the earliest of the tests that any does, or nil.
func firstThat(answers []*fanout.Answer, tests []func(resp.Reply) bool) resp.Reply {
	for _, passes := range tests {
		for _, a := range answers {
			if len(a.Replies) > 0 && passes(a.Reply()) {
				return a.Reply()
			}
		}
	}
	return nil
}
