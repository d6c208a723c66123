package fanout

import (
	"bytes"
	"math/rand/v2"
	"slices"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/core"
	"github.com/slotway/slotway/router/internal/outcome"
	"github.com/slotway/slotway/router/internal/sidekey"
)

const (
	// A count that is taken while keys move is taken again, this often at most.
	recounts = 4
	// After this many draws of nothing but holding keys, few other keys can exist.
	randomDraws = 8
)

// keysMoving reports whether a key could have been on two nodes, or on
// neither, at the moments when they answered.
func keysMoving(answers []*Answer) bool {
	return slices.ContainsFunc(answers, func(a *Answer) bool { return a.view.Moving() || a.view.Layout != answers[0].view.Layout })
}

// Keys asks twice while slots move: a key that slipped between two nodes the
// first time has arrived by the second.
func Keys(j *core.Job, _ *command.Spec, request *resp.Request) (reply resp.Reply, err error) {
	answers, err := Read(j, request)
	moving := err == nil && keysMoving(answers)
	if moving {
		var again []*Answer
		again, err = Read(j, request)
		answers = append(answers, again...)
	}
	if err != nil {
		return nil, err
	}
	j.Task.Offload(func() {
		keys := withoutHoldingKeys(Elements(answers), request.Args)
		if moving {
			keys = distinct(keys)
		}
		reply = resp.Array(keys...)
	})
	return reply, nil
}

func distinct(keys []resp.Reply) []resp.Reply {
	seen := make(map[string]bool, len(keys))
	return slices.DeleteFunc(keys, func(key resp.Reply) bool {
		repeated := seen[string(key)]
		seen[string(key)] = true
		return repeated
	})
}

// withoutHoldingKeys drops those from what SCAN or KEYS found, unless its arguments ask for them.
func withoutHoldingKeys(keys []resp.Reply, args [][]byte) []resp.Reply {
	if slices.ContainsFunc(args, sidekey.MentionsHeld) {
		return keys
	}
	return slices.DeleteFunc(keys, func(key resp.Reply) bool { return sidekey.MentionsHeld(key) })
}

// DBSize counts, while slots move, until no node's count has changed.
func DBSize(j *core.Job, spec *command.Spec, request *resp.Request) (resp.Reply, error) {
	sameCount := func(a, b *Answer) bool { return bytes.Equal(a.Reply(), b.Reply()) }
	var previous []*Answer
	for round := 0; ; round++ {
		answers, err := Read(j, request)
		if err != nil {
			return nil, err
		}
		if round == recounts || !keysMoving(answers) || slices.EqualFunc(answers, previous, sameCount) {
			return merge(spec.Merge, answers), nil
		}
		previous = answers
	}
}

// RandomKey picks one of the masters' picks.
func RandomKey(j *core.Job, _ *command.Spec, request *resp.Request) (resp.Reply, error) {
	for range randomDraws {
		answers, err := Read(j, request)
		if err != nil {
			return nil, err
		}
		var drawn []resp.Reply
		for _, a := range answers {
			drawn = append(drawn, a.Reply())
		}
		if drawn = slices.DeleteFunc(drawn, resp.Reply.IsNull); len(drawn) == 0 {
			return j.Protocol().Null(), nil
		}
		if keys := withoutHoldingKeys(drawn, nil); len(keys) > 0 {
			return keys[rand.IntN(len(keys))], nil
		}
	}
	return scanForAnyKey(j)
}

// scanForAnyKey picks from the first page of a scan that has a key, or answers null.
func scanForAnyKey(j *core.Job) (resp.Reply, error) {
	for cursor := "0"; j.Now() < j.Deadline; {
		reply, err := Scan(j, nil, resp.Command("SCAN", cursor))
		if err != nil {
			return nil, err
		}
		page := reply.Elements()
		if keys := page[1].Elements(); len(keys) > 0 {
			return keys[rand.IntN(len(keys))], nil
		}
		if cursor = string(page[0].Text()); cursor == "0" {
			return j.Protocol().Null(), nil
		}
	}
	return nil, outcome.Unavailable(outcome.ErrTimeout)
}
