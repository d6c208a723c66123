package combine

import (
	"cmp"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/slotway/slotway/internal/release"
	"github.com/slotway/slotway/internal/resp"
)

// Dialect is how a server words its replies to one client.
type Dialect struct {
	Protocol resp.Protocol
	Release  release.Release
}

type weighted struct {
	members resp.Reply
	weight  float64
}

type scoredMember struct {
	member string
	score  float64
	seen   int // in how many inputs
}

// algebra is a ZUNION, ZINTER or ZDIFF with its options.
type algebra struct {
	operation  Operation
	inputs     []weighted
	aggregate  func(total, score float64) float64
	withScores bool
}

// SortedSets is ZUNION, ZINTER or ZDIFF, given each key's members with scores
// and the arguments after the keys.
func SortedSets(operation Operation, sets []resp.Reply, options [][]byte, dialect Dialect) resp.Reply {
	a := newAlgebra(operation, sets)
	if failed := a.parse(options, dialect.Release.FloatParser()); failed != nil {
		return failed
	}
	members := a.combine()
	slices.SortFunc(members, func(x, y *scoredMember) int {
		return cmp.Or(cmp.Compare(x.score, y.score), strings.Compare(x.member, y.member))
	})
	elements, short := make([]resp.Reply, 0, len(members)), dialect.Release.PrintsShortScores()
	for _, m := range members {
		switch member := resp.Bulk(m.member); {
		case !a.withScores:
			elements = append(elements, member)
		case dialect.Protocol == resp.RESP3:
			elements = append(elements, resp.Array(member, resp.Reply(","+formatScore(m.score, short)+"\r\n")))
		default:
			elements = append(elements, member, resp.Bulk(formatScore(m.score, short)))
		}
	}
	return resp.Array(elements...)
}

// SortedSetsInCommon is ZINTERCARD.
func SortedSetsInCommon(sets []resp.Reply, options [][]byte) resp.Reply {
	limit, failed := ParseLimit(options)
	if failed != nil {
		return failed
	}
	return cardinality(len(newAlgebra(Intersection, sets).combine()), limit)
}

func newAlgebra(operation Operation, sets []resp.Reply) *algebra {
	a := &algebra{operation: operation, aggregate: aggregates["sum"]}
	for _, set := range sets {
		a.inputs = append(a.inputs, weighted{members: set, weight: 1})
	}
	return a
}

// aggregates avoid the built-in min and max, which treat NaN and -0 unlike Redis.
var aggregates = map[string]func(total, score float64) float64{
	"sum": func(total, score float64) float64 { return zeroIfNaN(total + score) },
	"min": func(total, score float64) float64 { return choose(score < total, score, total) },
	"max": func(total, score float64) float64 { return choose(score > total, score, total) },
}

func choose(first bool, a, b float64) float64 {
	if first {
		return a
	}
	return b
}

func zeroIfNaN(score float64) float64 { return choose(math.IsNaN(score), 0, score) }

func (a *algebra) parse(options [][]byte, parser release.FloatParser) resp.Reply {
	for len(options) > 0 {
		option, rest := options[0], options[1:]
		switch weighs := a.operation != Difference; {
		case weighs && len(rest) >= len(a.inputs) && resp.Is(option, "WEIGHTS"):
			for i := range a.inputs {
				var valid bool
				if a.inputs[i].weight, valid = parseDouble(string(rest[i])); !valid || parser == release.ValkeyFastFloat && hexadecimal(rest[i]) {
					return resp.Error("ERR weight value is not a float")
				}
			}
			rest = rest[len(a.inputs):]
		case weighs && len(rest) > 0 && resp.Is(option, "AGGREGATE"):
			if a.aggregate, rest = aggregates[strings.ToLower(string(rest[0]))], rest[1:]; a.aggregate == nil {
				return resp.SyntaxError
			}
		case resp.Is(option, "WITHSCORES"):
			a.withScores = true
		default:
			return resp.SyntaxError
		}
		options = rest
	}
	return nil
}

// combine takes the smallest input first, as Redis does: the order shows in rounding.
func (a *algebra) combine() []*scoredMember {
	inputs := a.inputs
	if a.operation != Difference {
		inputs = bySize(inputs, func(input weighted) int { return length(input.members) })
	}
	var members []*scoredMember
	byName := map[string]*scoredMember{}
	for i, input := range inputs {
		for member, text := range Scored(input.members) {
			score, _ := strconv.ParseFloat(string(text), 64)
			score = float64(score * input.weight) // the conversion forbids fusing with the sum
			if i == 0 || a.operation == Union {
				score = zeroIfNaN(score)
			}
			if m := byName[string(member)]; m != nil {
				m.score = a.aggregate(m.score, score)
				m.seen++
			} else if i == 0 || a.operation == Union {
				m = &scoredMember{member: string(member), score: score, seen: 1}
				byName[m.member], members = m, append(members, m)
			}
		}
	}
	return slices.DeleteFunc(members, func(m *scoredMember) bool {
		return a.operation == Intersection && m.seen < len(inputs) || a.operation == Difference && m.seen > 1
	})
}
