package command

import (
	"math"
	"slices"
)

// keySpec locates one run of keys, as a key specification in COMMAND does.
type keySpec struct {
	// The run begins at Start or, with a Keyword, after that word, which is
	// sought from Start onwards (or backwards from the end, if Start is negative).
	Start   int    `json:"start"`
	Keyword string `json:"keyword,omitempty"`
	Step    int    `json:"step"`

	// A plain run ends Last arguments later or, if Last is negative, that far
	// from the end. With a Share of n, it takes 1/n of what remains.
	Last  int `json:"last,omitempty"`
	Share int `json:"share,omitempty"`

	// A Counted run has its count and first key at these offsets from its beginning.
	Counted bool `json:"counted,omitempty"`
	CountAt int  `json:"countAt,omitempty"`
	FirstAt int  `json:"firstAt,omitempty"`
}

// noOnlyKey is beyond any argument count.
const noOnlyKey = math.MaxUint

// keyOverrides stands in for key specs that 6.2 lacks or that a module understates.
var keyOverrides = ByName(map[string][]keySpec{
	"zunion zinter zdiff":                {countedAt(1)},
	"zunionstore zinterstore zdiffstore": {{Start: 1, Step: 1}, countedAt(2)},
	"eval evalsha":                       {countedAt(2)},
	"json.mget":                          {{Start: 1, Last: -2, Step: 1}},
})

func countedAt(i int) keySpec { return keySpec{Start: i, Step: 1, Counted: true, FirstAt: 1} }

// locateKeys sets how s finds its keys, and reports whether it can have any.
func (s *Spec) locateKeys(described []keySpec) bool {
	s.onlyKey, s.keySpecs, s.keySyntax = noOnlyKey, described, keySyntaxes[s.Name]
	if s.keySyntax != bySpecs {
		return true
	}
	if override, found := keyOverrides[s.Name]; found {
		s.keySpecs = override
	}
	if len(s.keySpecs) == 1 {
		if k := s.keySpecs[0]; k.Start > 0 && k.Keyword == "" && !k.Counted && k.Last == 0 {
			s.onlyKey = uint(k.Start)
		}
	}
	return len(s.keySpecs) > 0
}

// Keys appends to into the indexes of the arguments that decide the slot, in
// argument order. Shard channels count as keys. Arguments too malformed to have
// keys give none: any node can then word the error. It allocates only to grow into.
func (s *Spec) Keys(args [][]byte, into []int) []int {
	if s.onlyKey < uint(len(args)) {
		return append(into, int(s.onlyKey))
	}
	return s.findKeys(args, into)
}

func (s *Spec) findKeys(args [][]byte, into []int) []int {
	if s.keySyntax != bySpecs {
		return s.keySyntax.keys(args, into)
	}
	before := len(into)
	for i := range s.keySpecs {
		spec := &s.keySpecs[i]
		begin, present := spec.begin(args)
		if !present {
			continue
		}
		first, last, wellFormed := spec.bounds(args, begin)
		if !wellFormed {
			return into[:before]
		}
		for at := first; at <= last; at += spec.Step {
			into = append(into, at)
		}
	}
	if len(s.keySpecs) == 1 {
		return into
	}
	slices.Sort(into[before:])
	return into[:before+len(slices.Compact(into[before:]))]
}

func (k *keySpec) begin(args [][]byte) (at int, present bool) {
	if k.Keyword == "" {
		return k.Start, k.Start < len(args)
	}
	at, direction := k.Start, 1
	if at < 0 {
		at, direction = len(args)+at, -1
	}
	for ; at > 0 && at < len(args)-1; at += direction {
		if is(args[at], k.Keyword) {
			return at + 1, true
		}
	}
	return 0, false
}

func (k *keySpec) bounds(args [][]byte, begin int) (first, last int, wellFormed bool) {
	first = begin
	switch {
	case k.Counted:
		count, valid := countIn(args, begin+k.CountAt)
		if !valid {
			return 0, 0, false
		}
		first += k.FirstAt
		last = first + (count-1)*k.Step
	case k.Last >= 0:
		last = first + k.Last
	case k.Share > 1:
		last = first + (len(args)-first)/k.Share + k.Last
	default:
		last = len(args) + k.Last
	}
	return first, last, first > 0 && last < len(args)
}

// countIn reads args[at] as a number of arguments, as strictly as Redis: no sign, no leading zero.
func countIn(args [][]byte, at int) (count int, valid bool) {
	if at < 0 || at >= len(args) {
		return 0, false
	}
	digits := args[at]
	if len(digits) == 0 || digits[0] == '0' && len(digits) > 1 {
		return 0, false
	}
	for _, digit := range digits {
		count = count*10 + int(digit-'0')
		if digit < '0' || digit > '9' || count > len(args) {
			return 0, false
		}
	}
	return count, true
}
