package crossslot

import (
	"bytes"
	"iter"
	"slices"

	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/combine"
	"github.com/slotway/slotway/router/internal/core"
	"github.com/slotway/slotway/router/internal/outcome"
	"github.com/slotway/slotway/router/internal/rights"
)

// A rebuilding command takes this many arguments, well below what any server allows.
const rebuildArguments = 1 << 14

// valueKind is how keys of one type are sized, read and made anew.
type valueKind struct {
	measure, read func(key []byte) *resp.Request
	// rebuild makes a key that does not exist from read's reply. It can be
	// refused when queued, but cannot fail when run.
	rebuild func(key []byte, value resp.Reply) []*resp.Request
	members bool // a set's, which rebuild gives no time to live
}

var (
	setValues = valueKind{measure: memoryUsage, read: onKey("SMEMBERS"), members: true,
		rebuild: func(key []byte, value resp.Reply) []*resp.Request { return adding("SADD", key, combine.Scalars(value)) }}
	sortedSetValues = valueKind{measure: memoryUsage, read: onKey("ZRANGE", "0", "-1", "WITHSCORES"), rebuild: rebuildSortedSet}
	// scoredValues also reads a set, as if each score were 1.
	scoredValues = valueKind{measure: memoryUsage, rebuild: rebuildSortedSet,
		read: func(key []byte) *resp.Request { return resp.Command("ZDIFF", "1", string(key), "WITHSCORES") }}
	stringValues = valueKind{measure: onKey("STRLEN"), read: onKey("GET"), rebuild: rebuildString}
)

func onKey(name string, rest ...string) func(key []byte) *resp.Request {
	return func(key []byte) *resp.Request { return resp.Command(append([]string{name, string(key)}, rest...)...) }
}

// memoryUsage samples every element, since a few large ones can make up a value.
func memoryUsage(key []byte) *resp.Request {
	return resp.Command("MEMORY", "USAGE", string(key), "SAMPLES", "0")
}

// rebuildString keeps the expiry, as PFMERGE does.
func rebuildString(key []byte, value resp.Reply) []*resp.Request {
	if value.IsNull() {
		return nil
	}
	return []*resp.Request{resp.KeyCommand("SET", key, value.Text(), []byte("KEEPTTL"))}
}

func rebuildSortedSet(key []byte, value resp.Reply) []*resp.Request {
	return adding("ZADD", key, func(yield func([]byte) bool) {
		for member, score := range combine.Scored(value) {
			if !yield(score) || !yield(member) {
				return
			}
		}
	})
}

// adding spreads arguments over as many commands as it takes, keeping pairs together.
func adding(name string, key []byte, arguments iter.Seq[[]byte]) (requests []*resp.Request) {
	var batch [][]byte
	for argument := range arguments {
		if batch = append(batch, argument); len(batch) == rebuildArguments {
			requests, batch = append(requests, resp.KeyCommand(name, key, batch...)), batch[:0]
		}
	}
	if len(batch) > 0 {
		requests = append(requests, resp.KeyCommand(name, key, batch...))
	}
	return requests
}

var errExpiringMember = resp.Error("CROSSSLOT a set's member may have a time to live, which would be lost across slots; " +
	"give the keys the same hash tag, as in {tag}key").Err()

// refuseExpiringMembers returns the refusal if a server whose set members can
// expire does not say of all of these that they never will.
func refuseExpiringMembers(j *core.Job, key []byte, members iter.Seq[[]byte]) error {
	const name = "SPEXPIRETIME"
	if j.Lookup(resp.Command(name)) == nil {
		return nil
	}
	for batch := range slices.Chunk(slices.Collect(members), rebuildArguments) {
		count := resp.Int(int64(len(batch))).Text()
		reply, err := j.Do(resp.KeyCommand(name, key, slices.Concat([][]byte{[]byte("MEMBERS"), count}, batch)...))
		expires := func(moment resp.Reply) bool { return !bytes.HasPrefix(moment, []byte(":-")) }
		switch {
		case outcome.DidNotRun(err), resp.HasCode(err, "WRONGTYPE"):
			return err
		case resp.HasCode(err, "NOPERM"):
			return rights.NeededAsStep(err)
		case !reply.IsAggregate() || slices.ContainsFunc(reply.Elements(), expires):
			return errExpiringMember
		}
	}
	return nil
}
