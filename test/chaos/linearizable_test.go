package chaos

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/anishathalye/porcupine"

	"github.com/slotway/slotway/test/harness"
)

// keyState is a key on one Redis, and how far each client has got with it.
type keyState struct {
	value    string
	progress [clientCount]progress
}

type progress struct{ accesses, writes int32 }

// step is an access, with what its client has sent before it.
type step struct {
	*access
	after progress
}

// keyModel keeps each client's order, except that reads with no write between
// them may swap, and that a write of unknown outcome may run late.
var keyModel = porcupine.Model{
	Init: func() any { return keyState{} },
	Step: func(before, input, _ any) (bool, any) {
		state, s := before.(keyState), input.(step)
		if s.op.outcome == answered {
			at := &state.progress[s.op.client]
			if at.writes != s.after.writes || s.writes() && at.accesses != s.after.accesses || s.observes() && s.saw != state.value {
				return false, nil
			}
			at.count(s.access)
		}
		switch s.action {
		case appendTo:
			if len(state.value)+len(s.token) != s.length {
				return false, nil
			}
			state.value += s.token
		case set, swap, take:
			state.value = s.token
		case get:
		}
		return true, state
	},
}

func (p *progress) count(a *access) {
	if p.accesses++; a.writes() {
		p.writes++
	}
}

func (c *checker) checkLinearizable(k key, accesses []*access) {
	if c.lossy[k.tag] {
		if !k.isLog() {
			return
		}
		accesses = survivors(accesses)
	}
	steps := timeline(accesses)
	switch porcupine.CheckOperationsTimeout(keyModel, steps, harness.Patience) {
	case porcupine.Illegal:
		c.report(notLinearizable, "%s:\n%s", k, describe(steps))
	case porcupine.Unknown:
		c.report(undecided, "%s:\n%s", k, describe(steps))
	case porcupine.Ok:
	}
}

// survivors is what must be linearizable even after a crash: a log's last read,
// and the writes that it shows.
func survivors(accesses []*access) []*access {
	last := accesses[len(accesses)-1]
	kept := last.tokensSeen()
	return slices.DeleteFunc(slices.Clone(accesses), func(a *access) bool { return a != last && !slices.Contains(kept, a.token) })
}

// timeline gives each access that matters the time in which it must have run.
func timeline(accesses []*access) (steps []porcupine.Operation) {
	var sent [clientCount]progress
	for _, a := range accesses {
		op := a.op
		s, end := step{a, sent[op.client]}, int64(op.returned)
		switch {
		case op.mayBeStale || op.outcome == notRun || op.outcome == unknown && !a.writes():
			continue
		case op.outcome == answered:
			sent[op.client].count(a)
		case a.action == take:
			end = math.MaxInt64
		default:
			// Unless somebody saw it, it may as well not have run.
			witness := firstWitness(a, accesses)
			if witness == nil {
				continue
			}
			end, a.length = int64(witness.op.returned), len(a.token)
			for _, token := range witness.tokensSeen() {
				if token == a.token {
					break
				}
				a.length += len(token)
			}
		}
		steps = append(steps, porcupine.Operation{ClientId: op.client, Input: s, Call: int64(op.sent), Return: end})
	}
	return steps
}

func firstWitness(write *access, accesses []*access) (first *access) {
	for _, a := range accesses {
		if a.observes() && (first == nil || a.op.returned < first.op.returned) && slices.Contains(a.tokensSeen(), write.token) {
			first = a
		}
	}
	return first
}

func describe(steps []porcupine.Operation) string {
	slices.SortStableFunc(steps, func(a, b porcupine.Operation) int { return cmp.Compare(a.Call, b.Call) })
	var text strings.Builder
	for _, timed := range steps {
		s := timed.Input.(step)
		fmt.Fprintf(&text, "%s saw %d bytes ending %q, left %d\n", s.op, len(s.saw), s.saw[max(0, len(s.saw)-24):], s.length)
	}
	return text.String()
}
