package audit

import (
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/slotway/slotway/topology"
)

// keysKept bounds what a keySet remembers of a large command.
const keysKept = 64

// keySet is the keys that must share a slot. If they do not, its first two keys show it.
type keySet struct {
	keys       []string // distinct
	spansSlots bool
}

func newKeySet(keys [][]byte) (set keySet) {
	set.add(keys)
	return set
}

func (set *keySet) add(keys [][]byte) {
	for _, raw := range keys {
		switch key := string(raw); {
		case !set.spansSlots && len(set.keys) > 0 && !sameSlot(set.keys[0], key):
			set.spansSlots = true
			set.keys = slices.Insert(set.keys, 1, key)
		case len(set.keys) < keysKept && !slices.Contains(set.keys, key):
			set.keys = append(set.keys, key)
		}
	}
}

func sameSlot(a, b string) bool { return topology.Slot([]byte(a)) == topology.Slot([]byte(b)) }

// hashTag proposes a tag, braces included, and the keys renamed to share its
// slot. It prefers the longest run of whole words that all the keys contain.
func (set *keySet) hashTag() (tag string, renamed []string) {
	for _, phrase := range phrases(set.keys[0]) {
		if renamed, works := set.tagged(phrase); works {
			return "{" + phrase + "}", renamed
		}
	}
	// With nothing in common, join the first key's slot, so that it keeps its name.
	tag = "{" + hashedPart(set.keys[0]) + "}"
	if !sameSlot(tag+":", set.keys[0]) {
		tag = "{tag}"
	}
	for _, key := range set.keys {
		if !sameSlot(key, tag) {
			key = tag + ":" + key
		}
		renamed = append(renamed, key)
	}
	return tag, renamed
}

// tagged puts braces around phrase in every key that is not in its slot already.
func (set *keySet) tagged(phrase string) (renamed []string, works bool) {
	for _, key := range set.keys {
		if !sameSlot(key, phrase) {
			at := indexOfPhrase(key, phrase)
			if at < 0 {
				return nil, false
			}
			key = key[:at] + "{" + phrase + "}" + key[at+len(phrase):]
		}
		if !sameSlot(key, phrase) {
			return nil, false // an earlier brace decides its slot
		}
		renamed = append(renamed, key)
	}
	return renamed, true
}

func hashedPart(key string) string {
	_, afterOpen, _ := strings.Cut(key, "{")
	if tag, _, closed := strings.Cut(afterOpen, "}"); closed && tag != "" {
		return tag
	}
	return key
}

// phrases lists the runs of whole words in key, longest first.
func phrases(key string) (found []string) {
	const searched = 128 // bytes; the search is quadratic
	for start := range min(len(key), searched) {
		for end := start + 1; end <= min(len(key), searched); end++ {
			if isPhrase(key, start, end) {
				found = append(found, key[start:end])
			}
		}
	}
	slices.SortStableFunc(found, func(a, b string) int { return len(b) - len(a) })
	return found
}

func indexOfPhrase(key, phrase string) int {
	for at := 0; at+len(phrase) <= len(key); at++ {
		if strings.HasPrefix(key[at:], phrase) && isPhrase(key, at, at+len(phrase)) {
			return at
		}
	}
	return -1
}

func isPhrase(key string, start, end int) bool {
	return inWord(key, start) && !inWord(key, start-1) && inWord(key, end-1) && !inWord(key, end)
}

func inWord(key string, at int) bool {
	if at < 0 || at >= len(key) {
		return false
	}
	c := rune(key[at])
	return c >= utf8.RuneSelf || unicode.IsLetter(c) || unicode.IsDigit(c)
}
