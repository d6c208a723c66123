package glob

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// matchesByTable tries every way to spread the stars, where Match goes back only to the last.
func matchesByTable(pattern, name string) bool {
	reached := make([]bool, len(name)+1) // the lengths of name that the pattern so far covers
	reached[0] = true
	for pattern != "" {
		next := make([]bool, len(reached))
		if pattern[0] == '*' {
			for i := range next {
				next[i] = reached[i] || i > 0 && next[i-1]
			}
			pattern = pattern[1:]
		} else {
			for i := range len(name) {
				_, matches := matchByte(pattern, name[i])
				next[i+1] = reached[i] && matches
			}
			pattern, _ = matchByte(pattern, 0)
		}
		reached = next
	}
	return reached[len(name)]
}

func FuzzMatch(f *testing.F) {
	f.Add("a*[b-d]?\\**", "axxcz*")
	f.Add("[^a\\]-", "b")
	f.Add(strings.Repeat("a*", 40)+"b", strings.Repeat("a", 80))
	f.Fuzz(func(t *testing.T, pattern, name string) {
		if name == "" || len(pattern)*len(name) > 1<<16 {
			return
		}
		matches := Match(pattern, name)
		require.Equal(t, matchesByTable(pattern, name), matches)
		require.True(t, !matches || MayStartWith(pattern, name[:len(name)/2]))
	})
}
