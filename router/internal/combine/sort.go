package combine

import (
	"bytes"
	"cmp"
	"errors"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/slotway/slotway/internal/release"
	"github.com/slotway/slotway/internal/resp"
)

// Sort is the options of a SORT or SORT_RO.
type Sort struct {
	By          Pattern // nil without BY
	Get         []Pattern
	Destination []byte // nil without STORE
	Unsorted    bool   // a BY had no "*"
	Alpha       bool
	Descending  bool
	// FirstPattern is "BY" or "GET", whichever first needs other keys; else empty.
	FirstPattern string

	offset, count int64
}

// ParseSort reads the arguments after the key.
func ParseSort(options [][]byte, mayStore bool) (s *Sort, failed resp.Reply) {
	s = &Sort{count: -1}
	for len(options) > 0 {
		option, rest := options[0], options[1:]
		switch {
		case resp.Is(option, "ASC"), resp.Is(option, "DESC"):
			s.Descending = resp.Is(option, "DESC")
		case resp.Is(option, "ALPHA"):
			s.Alpha = true
		case resp.Is(option, "LIMIT") && len(rest) >= 2:
			var validOffset, validCount bool
			s.offset, validOffset = resp.ParseInt(rest[0])
			if s.count, validCount = resp.ParseInt(rest[1]); !validOffset || !validCount {
				return nil, resp.NotAnInteger
			}
			rest = rest[2:]
		case resp.Is(option, "STORE") && len(rest) > 0 && mayStore:
			s.Destination, rest = rest[0], rest[1:]
		case resp.Is(option, "BY") && len(rest) > 0:
			if s.By, rest = rest[0], rest[1:]; s.By.star() < 0 {
				s.Unsorted = true
			} else {
				s.FirstPattern = cmp.Or(s.FirstPattern, "BY")
			}
		case resp.Is(option, "GET") && len(rest) > 0:
			s.Get, rest = append(s.Get, rest[0]), rest[1:]
			s.FirstPattern = cmp.Or(s.FirstPattern, "GET")
		default:
			return nil, resp.SyntaxError
		}
		options = rest
	}
	return s, nil
}

// Pattern is the argument of BY or GET.
type Pattern []byte

// beforeNUL is as much of text as C's string functions see.
func beforeNUL(text []byte) []byte {
	text, _, _ = bytes.Cut(text, []byte{0})
	return text
}

func (p Pattern) star() int { return bytes.IndexByte(beforeNUL(p), '*') }

// Itself reports the pattern that stands for the element.
func (p Pattern) Itself() bool { return string(beforeNUL(p)) == "#" }

// Keys returns the key that the pattern names for each element, or none if it
// has no "*", and the hash field to read there, or nil for strings.
func (p Pattern) Keys(elements [][]byte) (keys [][]byte, field []byte) {
	star := p.star()
	if star < 0 {
		return nil, nil
	}
	suffix := p[star+1:]
	if before, after, found := bytes.Cut(beforeNUL(suffix), []byte("->")); found && len(after) > 0 {
		suffix, field = before, suffix[len(before)+len("->"):]
	}
	for _, element := range elements {
		keys = append(keys, slices.Concat(p[:star], element, suffix))
	}
	return keys, field
}

type sortItem struct {
	element, weight []byte
	score           float64
}

// Order sorts elements by their weights, where nil is a missing one, and applies LIMIT.
func (s *Sort) Order(elements, weights [][]byte, parser release.FloatParser) (ordered [][]byte, failed resp.Reply) {
	items := make([]sortItem, len(elements))
	for i := range items {
		items[i] = sortItem{element: elements[i], weight: weights[i]}
		if !s.Alpha {
			var valid bool
			if items[i].score, valid = parseWeight(weights[i], parser); !valid {
				return nil, resp.Error("ERR One or more scores can't be converted into double")
			}
		}
	}
	slices.SortStableFunc(items, func(a, b sortItem) int {
		if s.Descending {
			a, b = b, a
		}
		return s.compare(a, b)
	})
	for _, item := range items {
		ordered = append(ordered, item.element)
	}
	return s.Limit(ordered), nil
}

func (s *Sort) compare(a, b sortItem) int {
	switch {
	case !s.Alpha:
		return cmp.Or(cmp.Compare(a.score, b.score), bytes.Compare(a.element, b.element))
	case a.weight == nil && b.weight != nil:
		return -1
	case a.weight != nil && b.weight == nil:
		return 1
	case s.Destination == nil:
		return bytes.Compare(beforeNUL(a.weight), beforeNUL(b.weight))
	}
	return bytes.Compare(a.weight, b.weight)
}

// parseWeight reads a weight of SORT, where nil is a missing one.
func parseWeight(weight []byte, parser release.FloatParser) (score float64, valid bool) {
	const smallestNormal = 0x1p-1022
	text := beforeNUL(weight)
	switch {
	case len(text) == 0:
		return 0, weight == nil || parser != release.ValkeyFastFloat
	case parser == release.Strtod:
		score, valid = parseDouble(strings.TrimLeft(string(text), " \t\n\v\f\r"))
		return score, valid && (score == 0 || math.Abs(score) >= smallestNormal)
	case hexadecimal(text):
		return 0, false
	}
	if score, valid = parseDouble(string(text)); !valid && parser == release.RedisFastFloat && !bytes.ContainsRune(text, '_') {
		score, err := strconv.ParseFloat(string(text), 64)
		return score, !math.IsNaN(score) && (err == nil || errors.Is(err, strconv.ErrRange))
	}
	return score, valid
}

// Limit applies LIMIT.
func (s *Sort) Limit(elements [][]byte) [][]byte {
	elements = elements[min(max(s.offset, 0), int64(len(elements))):]
	if s.count >= 0 && s.count < int64(len(elements)) {
		return elements[:s.count]
	}
	return elements
}
