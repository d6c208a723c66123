package router

import (
	"bytes"
	"iter"
	"slices"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/sidekey"
)

// What the proxy does not understand it never drops. Within a slot a node gets
// the command whole; across slots it is refused.

var (
	unknownOption = resp.Error("CROSSSLOT slotway does not know one of this command's options, so cannot run it across slots; " +
		"give the keys the same hash tag, as in {tag}key")
	expiringMember = resp.Error("CROSSSLOT a set's member may have a time to live, which would be lost across slots; " +
		"give the keys the same hash tag, as in {tag}key")
)

// refuseOption has a node judge arguments that the proxy cannot read, in a trial
// that can change nothing. It gives the node's error if that cannot read them either.
func (j *Job) refuseOption(trial *resp.Request) resp.Reply {
	spec := j.router.commands.Lookup(trial.Args)
	if blocks(spec, trial.Args) {
		trial = j.timeLimitOf(spec, trial.Args).within(trial, 0)
	}
	if reply := j.Run(spec, trial); reply.HasCode("ERR") || reply.HasCode("UNAVAILABLE") {
		return reply
	}
	return unknownOption
}

// onAbsentKey is a command with one key that does not exist in place of all of its own.
func onAbsentKey(spec *command.Spec, args [][]byte) *resp.Request {
	args = slices.Clone(args)
	keys := spec.Keys(args, nil)
	absent := sidekey.Scratch(args[keys[0]])
	for _, key := range keys {
		args[key] = absent
	}
	return resp.NewRequest(args...)
}

// explainSyntaxError tells an option that only the proxy lacks from a mistake,
// for the commands that it computes itself.
func (j *Job) explainSyntaxError(spec *command.Spec, request *resp.Request, reply resp.Reply) resp.Reply {
	if !spec.ReadOnly || !bytes.Equal(reply, resp.SyntaxError) || len(spec.Patterns(request.Args, nil)) > 0 {
		return reply
	}
	if judged := j.Do(onAbsentKey(spec, request.Args)); !judged.IsError() {
		return unknownOption
	}
	return reply
}

// refuseExpiringMembers returns the refusal if a server whose set members can
// expire does not say of all of these that they never will.
func (j *Job) refuseExpiringMembers(key []byte, members iter.Seq[[]byte]) resp.Reply {
	const name = "SPEXPIRETIME"
	if j.router.commands.Lookup([][]byte{[]byte(name)}) == nil {
		return nil
	}
	for batch := range slices.Chunk(slices.Collect(members), rebuildArguments) {
		count := resp.Int(int64(len(batch))).Text()
		reply := j.Do(keyCommand(name, key, slices.Concat([][]byte{[]byte("MEMBERS"), count}, batch)...))
		expires := func(moment resp.Reply) bool { return !bytes.HasPrefix(moment, []byte(":-")) }
		switch {
		case reply.HasCode("UNAVAILABLE"), reply.HasCode("WRONGTYPE"):
			return reply
		case reply.HasCode("NOPERM"):
			return neededAsStep(reply)
		case !reply.IsAggregate() || slices.ContainsFunc(reply.Elements(), expires):
			return expiringMember
		}
	}
	return nil
}
