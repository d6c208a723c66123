// Package combine computes, from the values of their keys, the replies of
// Redis's read-only commands over several keys. It does no I/O, and any
// goroutine may call it.
package combine

import (
	"iter"

	"github.com/slotway/slotway/internal/resp"
)

// Scalars yields the strings in an array or set, looking into nested pairs, so
// that members with scores read the same in both protocols.
func Scalars(collection resp.Reply) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for rest := collection.Children(); len(rest) > 0; {
			if resp.Reply(rest).IsAggregate() {
				rest = resp.Reply(rest).Children()
				continue
			}
			var element resp.Reply
			if element, rest = resp.Cut(rest); !yield(element.Text()) {
				return
			}
		}
	}
}

// Scored yields the members of a reply WITHSCORES, each with its score's text.
func Scored(collection resp.Reply) iter.Seq2[[]byte, []byte] {
	return func(yield func(member, score []byte) bool) {
		var member []byte
		isScore := false
		for text := range Scalars(collection) {
			if isScore && !yield(member, text) {
				return
			}
			member, isScore = text, !isScore
		}
	}
}

// Operation is a way to combine sets or sorted sets.
type Operation uint8

// The operations.
const (
	Union Operation = iota
	Intersection
	Difference
)

// cardinality is the reply of SINTERCARD and ZINTERCARD; a limit of 0 is none.
func cardinality(count int, limit int64) resp.Reply {
	if limit > 0 {
		return resp.Int(min(int64(count), limit))
	}
	return resp.Int(int64(count))
}

// ParseLimit reads the options of SINTERCARD and ZINTERCARD.
func ParseLimit(options [][]byte) (limit int64, failed resp.Reply) {
	for ; len(options) > 0; options = options[2:] {
		if len(options) < 2 || !resp.Is(options[0], "LIMIT") {
			return 0, resp.SyntaxError
		}
		var valid bool
		if limit, valid = resp.ParseInt(options[1]); !valid || limit < 0 {
			return 0, resp.Error("ERR LIMIT can't be negative")
		}
	}
	return limit, nil
}
