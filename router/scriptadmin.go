package router

import (
	"slices"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
)

func init() {
	fanOuts["script|load"] = (*Job).loadScript
	fanOuts["script|flush"] = (*Job).flushScripts
	fanOuts["script|exists"] = (*Job).scriptsExist
	fanOuts["script|show"] = (*Job).showScript
	fanOuts["script|kill"] = (*Job).killScript
	fanOuts["function|kill"] = (*Job).killScript
	fanOuts["function|stats"] = (*Job).functionStats
}

func (j *Job) loadScript(spec *command.Spec, request *resp.Request) resp.Reply {
	reply := j.mergeEverywhere(spec, request)
	if !reply.IsError() {
		j.router.learnScript(request.Args[2])
	}
	return reply
}

func (j *Job) flushScripts(spec *command.Spec, request *resp.Request) resp.Reply {
	reply := j.mergeEverywhere(spec, request)
	if !reply.IsError() || reply.HasCode("UNKNOWN") {
		j.router.shared.scripts.Flush()
	}
	return reply
}

// scriptsExist says yes where EVALSHA would work for any key: the proxy can
// supply the script, or every master has it.
func (j *Job) scriptsExist(_ *command.Spec, request *resp.Request) resp.Reply {
	shas := request.Args[2:]
	exist := make([]resp.Reply, len(shas))
	cached := func(sha []byte) bool { return j.router.shared.scripts.Find(sha) != nil }
	for i := range exist {
		exist[i] = resp.Int(1)
	}
	if !slices.ContainsFunc(shas, func(sha []byte) bool { return !cached(sha) }) {
		// One node is enough to say whether the user may ask.
		if reply := j.Do(request); reply.IsError() {
			return reply
		}
		return resp.Array(exist...)
	}
	answers, failed := j.readMasters(request)
	if failed != nil {
		return failed
	}
	for _, a := range answers {
		for i, found := range a.reply().Elements() {
			if n, _ := found.Int(); n == 0 && !cached(shas[i]) {
				exist[i] = found
			}
		}
	}
	return resp.Array(exist...)
}

func (j *Job) showScript(_ *command.Spec, request *resp.Request) resp.Reply {
	reply := j.Do(request)
	if script := j.router.shared.scripts.Find(request.Args[2]); script != nil && reply.HasCode("NOSCRIPT") {
		return resp.Bulk(script.Body)
	}
	return reply
}

// askAside asks every master on a connection of its own, since a running script
// holds up the shared one. It returns the first reply that settles the matter;
// else the first master's, provided that all have answered.
func (j *Job) askAside(spec *command.Spec, request *resp.Request, settles ...func(resp.Reply) bool) resp.Reply {
	var answers []*answer
	for _, m := range j.router.members(everyMaster) {
		if m.node == nil {
			continue
		}
		link, err := j.pipeline.profile.Lease(m.node)
		if err != nil {
			answers = append(answers, &answer{member: m, exchange: &exchange{cause: err}})
			continue
		}
		defer link.Release()
		link.ForBusyNode = true
		answers = append(answers, &answer{member: m, exchange: j.exchange(link, request)})
	}
	settled := func() resp.Reply {
		for _, test := range settles {
			for _, a := range answers {
				if len(a.exchange.replies) > 0 && test(a.reply()) {
					return a.reply()
				}
			}
		}
		return nil
	}
	// A hogged node looks troubled, and may be one that must still hear the request.
	patience := j.router.loop.Now() + j.router.settings.Timeout/4
	j.await(answers, func() bool { return j.router.loop.Now() > patience && settled() != nil })
	if reply := settled(); reply != nil {
		return reply
	}
	for _, a := range answers {
		if a.exchange.cause != nil {
			blocked := a.obstacle()
			if blocked.final != nil {
				return blocked.final
			}
			return failure(blocked.cause, a.exchange.sent && !spec.ReadOnly)
		}
	}
	if len(answers) == 0 {
		return unavailable(errNoAddress)
	}
	return answers[0].reply()
}

// killScript stops whatever runs. A script that could not be stopped matters more than one that was.
func (j *Job) killScript(spec *command.Spec, request *resp.Request) resp.Reply {
	return j.askAside(spec, request,
		func(reply resp.Reply) bool { return reply.IsError() && !reply.HasCode("NOTBUSY") },
		func(reply resp.Reply) bool { return !reply.IsError() })
}

// functionStats prefers the account of a master that is running something.
func (j *Job) functionStats(spec *command.Spec, request *resp.Request) resp.Reply {
	return j.askAside(spec, request,
		func(reply resp.Reply) bool { return reply.Field("running_script").IsAggregate() },
		resp.Reply.IsError)
}
