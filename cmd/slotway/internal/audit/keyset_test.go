package audit

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestHashTag(t *testing.T) {
	for keys, want := range map[string]string{
		"user:1:name user:1:email":   "{user:1}:name {user:1}:email",
		"user:1:name user:12:name":   "{user}:1:name {user}:12:name",
		"cart:4711 order:4711:items": "cart:{4711} order:{4711}:items",
		"celery celery\x06\x163":     "celery {celery}\x06\x163",
		"{user:1}:a user:1:b":        "{user:1}:a {user:1}:b",
		"left right":                 "left {left}:right",
		"{a}:x {b}:x":                "{a}:x {a}:{b}:x",
		"a}b c":                      "{tag}:a}b {tag}:c",
	} {
		set := newKeySet(bytes.Fields([]byte(keys)))
		_, renamed := set.hashTag()
		assert.Equal(t, want, strings.Join(renamed, " "))
	}
}

func TestProposedTagAlwaysJoinsTheKeys(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 5000 {
		keys := make([][]byte, 2+random.IntN(2))
		for i := range keys {
			for range random.IntN(7) {
				keys[i] = append(keys[i], "ab:{}"[random.IntN(5)])
			}
		}
		set := newKeySet(keys)
		tag, renamed := set.hashTag()
		require.Len(t, renamed, len(set.keys))
		for _, key := range renamed {
			require.True(t, sameSlot(key, tag), "%q: %q with %s", keys, renamed, tag)
		}
	}
}

func TestExampleOfALargeCommandShowsTwoSlots(t *testing.T) {
	var keys [][]byte
	for i := range 2 * keysKept {
		keys = append(keys, fmt.Appendf(nil, "{a}%d", i))
	}
	set := newKeySet(append(keys, []byte("b")))
	assert.Equal(t, []string{"{a}0", "b", "{a}1"}, examples(set.keys))
}
