package scriptcache

import (
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestScriptIsFoundByItsDigestUntilRemoved(t *testing.T) {
	const sha, limit = "e0e1f9fabfc9d4800c877a703b823ac0578ff8db", 1000
	var c Cache
	script := c.Add([]byte("return 1"), limit)
	require.Equal(t, sha, script.SHA())
	assert.Nil(t, c.Add([]byte("return 1"), limit), "known already")
	assert.Nil(t, c.Add(make([]byte, limit), limit), "too large")
	assert.Same(t, script, c.Find([]byte(strings.ToUpper(sha))))
	assert.Nil(t, c.Find([]byte(sha+"00")))

	c.Flush()
	assert.Nil(t, c.Find([]byte(sha)))
	again := c.Add([]byte("return 1"), limit)
	c.Remove(script)
	assert.Same(t, again, c.Find([]byte(sha)), "removing the earlier entry leaves the later one")
}

func TestSizeStaysBoundedUnderConcurrentUse(t *testing.T) {
	const limit = 10 * overhead
	var c Cache
	var users sync.WaitGroup
	for range 4 {
		users.Go(func() {
			for i := range 1000 {
				if script := c.Add([]byte(strconv.Itoa(i)), limit); script != nil {
					c.Find([]byte(script.SHA()))
				}
			}
		})
	}
	users.Wait()
	assert.LessOrEqual(t, c.size, limit)
	assert.Equal(t, 9, c.queue.Len())
}
