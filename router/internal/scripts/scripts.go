// Package scripts keeps scripts and functions alike on all masters, and finds the
// node that a long script keeps busy. Running one is the core's work, which asks
// this package when a node lacks a function.
package scripts

import (
	"slices"
	"strings"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/internal/scriptcache"
	"github.com/slotway/slotway/router/internal/core"
	"github.com/slotway/slotway/router/internal/fanout"
	"github.com/slotway/slotway/router/internal/outcome"
)

// Load is SCRIPT LOAD.
func Load(j *core.Job, spec *command.Spec, request *resp.Request) (resp.Reply, error) {
	reply, err := fanout.Merged(j, spec, request)
	if err == nil {
		j.Router.LearnScript(request.Args[2])
	}
	return reply, err
}

// Flush is SCRIPT FLUSH.
func Flush(j *core.Job, spec *command.Spec, request *resp.Request) (resp.Reply, error) {
	reply, err := fanout.Merged(j, spec, request)
	if err == nil || outcome.MayHaveRun(err) {
		j.Router.Shared.Scripts.Flush()
	}
	return reply, err
}

// Exists says yes where EVALSHA would work for any key: the proxy can reload the
// script, or every master has it.
func Exists(j *core.Job, _ *command.Spec, request *resp.Request) (resp.Reply, error) {
	shas := request.Args[2:]
	exist := slices.Repeat([]resp.Reply{resp.Int(1)}, len(shas))
	uncached := func(sha []byte) bool { return j.Router.Shared.Scripts.Find(sha) == nil }
	if !slices.ContainsFunc(shas, uncached) {
		// One node is enough to say whether the user may ask.
		return resp.Array(exist...), j.Send(request).Err()
	}
	answers, err := fanout.Read(j, request)
	if err != nil {
		return nil, err
	}
	for _, a := range answers {
		for i, found := range a.Reply().Elements() {
			if n, _ := found.Int(); n == 0 && uncached(shas[i]) {
				exist[i] = found
			}
		}
	}
	return resp.Array(exist...), nil
}

// Show is SCRIPT SHOW.
func Show(j *core.Job, _ *command.Spec, request *resp.Request) (resp.Reply, error) {
	reply, err := j.Do(request)
	if script := j.Router.Shared.Scripts.Find(request.Args[2]); script != nil && resp.HasCode(err, "NOSCRIPT") {
		return resp.Bulk(script.Body), nil
	}
	return reply, err
}

// MayPublish reports a script whose text speaks of publishing, or any function.
func MayPublish(r *core.Router, spec *command.Spec, args [][]byte) bool {
	if spec.Shape != command.Script || len(args) < 2 {
		return false
	}
	if strings.HasPrefix(spec.Name, "evalsha") {
		script := r.Shared.Scripts.Find(args[1])
		return script != nil && script.Publishes
	}
	return strings.HasPrefix(spec.Name, "fcall") || scriptcache.MayPublish(args[1])
}

// RunKeyless runs a script or a function that declares no key.
func RunKeyless(j *core.Job, _ *command.Spec, request *resp.Request) (resp.Reply, error) {
	if err := AwaitKeylessMaster(j); err != nil {
		return nil, err
	}
	reply, err := j.Do(request)
	NoteKeylessError(j.Router, err)
	return reply, err
}

// AwaitKeylessMaster waits until the node that runs keyless scripts is a master.
// No redirect would tell: a replica runs them too, and fails them at their first write.
func AwaitKeylessMaster(j *core.Job) error {
	return j.Retry(func() error {
		// A node that is not known, or does not answer, is the script's to deal with.
		if node, err := j.Router.Master(core.KeylessScriptSlot); err == nil {
			hello := j.Exchange(j.Profile().ReadLink(node, false), core.HelloRequest)
			if hello.WaitUntil(min(j.Deadline, j.Now()+core.DemotionGrace)) == nil && core.IsReplica(hello.Last()) {
				return outcome.ErrDemoted
			}
		}
		return nil
	})
}

// NoteKeylessError doubts the map if a keyless script failed as it would on a
// master that has stepped down.
func NoteKeylessError(r *core.Router, err error) {
	if resp.Says(err, "READONLY") || resp.Says(err, "non local key") {
		r.Refresh()
	}
}
