// Package options refuses the arguments that the proxy cannot read. It never drops
// one: within a slot a node gets the command whole, and across slots the client
// hears whether the argument is a mistake or only new to the proxy.
package options

import (
	"slices"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/core"
	"github.com/slotway/slotway/router/internal/outcome"
	"github.com/slotway/slotway/router/internal/sidekey"
)

// ErrUnknown refuses an option that the nodes know.
var ErrUnknown = resp.Error("CROSSSLOT slotway does not know one of this command's options, so cannot run it across slots; " +
	"give the keys the same hash tag, as in {tag}key").Err()

// Refuse has a node judge the arguments in a trial, which must change nothing and
// not wait. It gives the node's error if that cannot read them either, else ErrUnknown.
func Refuse(j *core.Job, trial *resp.Request) error {
	if _, err := j.Run(j.Lookup(trial), trial); resp.HasCode(err, "ERR") || outcome.DidNotRun(err) {
		return err
	}
	return ErrUnknown
}

// OnAbsentKey is a command with one key that does not exist in place of all of its own.
func OnAbsentKey(spec *command.Spec, args [][]byte) *resp.Request {
	args = slices.Clone(args)
	keys := spec.Keys(args, nil)
	absent := sidekey.Scratch(args[keys[0]])
	for _, key := range keys {
		args[key] = absent
	}
	return resp.NewRequest(args...)
}
