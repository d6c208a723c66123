package blocking

import (
	"strings"
	"testing"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/test/harness"
)

// eachPlacement runs test with keys written @name in one slot, and scattered.
func eachPlacement(t *testing.T, test func(t *testing.T, place func(lines ...string) []string)) {
	for name, prefix := range map[string]string{"one slot": "{t}", "scattered": ""} {
		t.Run(name, func(t *testing.T) {
			test(t, func(lines ...string) (placed []string) {
				for _, line := range lines {
					placed = append(placed, strings.ReplaceAll(line, "@", prefix))
				}
				return placed
			})
		})
	}
}

func sameWherever(t *testing.T, lines ...string) {
	eachPlacement(t, func(t *testing.T, place func(...string) []string) {
		harness.SameAsOneRedisWith(t, emulate, place(lines...)...)
	})
}

func TestPopsGoByKeyOrder(t *testing.T) {
	sameWherever(t,
		"RPUSH @b 1 2 3 4 5", "RPUSH @c 6 '' 8 9", "SET @s x",
		"BLPOP @a @b @c 0", "BRPOP @a @c @b 0", "BLPOP @b @s 0", "BLPOP @a @s @b 0", "BLPOP @a @a @c @c 1",
		"LMPOP 3 @a @b @c LEFT COUNT 2", "BLMPOP 0 3 @a @b @c right count 9", "LMPOP 2 @a @b LEFT", "LMPOP 2 @s @c LEFT",
		"BLPOP @a @c 0", "BLPOP @a @b 0.01", "BLMPOP 0.01 2 @a @b LEFT", "PING",
		"ZADD @y 1.5 m 2 n 3 o inf p", "ZADD @z 1 q 2 r",
		"BZPOPMIN @x @y @z 0", "BZPOPMAX @x @y 0", "BZPOPMIN @x @c 0", "ZMPOP 2 @x @z MAX", "BZMPOP 0 2 @x @y MIN COUNT 5",
		"ZMPOP 2 @x @y MIN", "BZPOPMAX @x @y 0.01", "BZMPOP 0.01 2 @x @y MAX")
}

func TestMalformedArgumentsTakeNothing(t *testing.T) {
	lines := []string{"RPUSH @b 1 2 3 4 5 6", "XADD @x 1-1 f v"}
	for _, timeout := range []string{"-1", "x", "''", "' 1'", "1_0", "nan", "inf", "1e30", "1e999", "0x1", "+1", "1e-2", "-0", "9223372036854775808"} {
		lines = append(lines, "BLPOP @a @b "+timeout, "XREAD BLOCK "+timeout+" STREAMS @y @x 0 0", "WAIT 0 "+timeout)
	}
	sameWherever(t, append(lines,
		"LMPOP 2 @a @b UP", "LMPOP 2 @a @c LEFT COUNT 0", "LMPOP 2 @a @b", "LMPOP 3 @a @b LEFT", "LMPOP 0 @a @b LEFT",
		"LMPOP 2 @a @b LEFT COUNT 1 COUNT 2", "ZMPOP 2 @a @c LEFT", "BLMPOP x 2 @a @b UP", "BLMPOP x 2 @a @b LEFT",
		"BLMOVE @b @a UP LEFT 0", "BLMOVE @b @a LEFT LEFT -1", "BRPOPLPUSH @b @a x", "WAIT x 0",
		"XREAD COUNT x STREAMS @y @x 0 0", "XREAD BLOCK 0 STREAMS @y @x $ >", "XREAD BLOCK 0 NOACK STREAMS @y @x $ $",
		"XREAD BLOCK 0 STREAMS @y @x 0", "XREAD BLOCK 0 STREAMS @y @b $ $", "XREAD BLOCK x BLOCK 1 STREAMS @y @x 0 0",
		"CLIENT UNBLOCK x", "CLIENT UNBLOCK 1 x", "CLIENT UNBLOCK 1 error x", "CLIENT UNBLOCK 99999",
		"LRANGE @b 0 -1")...)
}

func TestStreamsAreReadTogether(t *testing.T) {
	sameWherever(t,
		"XADD @a 1-1 f v", "XADD @a 2-1 f w", "XADD @b 1-1 g v", "XGROUP CREATE @a g 0", "XGROUP CREATE @b g 0", "SET @s x",
		"XREAD STREAMS @b @c @a @a 0 0 0 1-1", "XREAD COUNT 1 BLOCK 0 STREAMS @a @b 0 $", "XREAD STREAMS @a @b $ $",
		"XREAD BLOCK 10 STREAMS @a @c $ $", "XREAD STREAMS @a @s 0 0",
		"XREADGROUP GROUP g me STREAMS @a @c > >", "XREADGROUP GROUP g me STREAMS @a @b > $", "XREADGROUP GROUP g me STREAMS @a @b > x",
		"XREADGROUP GROUP g me STREAMS @a @s > >", "XPENDING @a g",
		"XREADGROUP GROUP g me COUNT 1 BLOCK 0 STREAMS @a @b > >", "XREADGROUP GROUP g you BLOCK 0 STREAMS @a @b > 0",
		"XREADGROUP GROUP g me BLOCK 10 STREAMS @a @b > >", "XPENDING @a g", "XPENDING @b g")
}

func TestMoves(t *testing.T) {
	sameWherever(t, "RPUSH @a 1 2 3", "SET @s x",
		"BLMOVE @a @b LEFT RIGHT 0", "BRPOPLPUSH @a @b 0", "BRPOPLPUSH @a @s 0", "BRPOPLPUSH @s @a 0",
		"BRPOPLPUSH @c @s 0.01", "BLMOVE @c @a LEFT LEFT 0.01", "LRANGE @a 0 -1", "LRANGE @b 0 -1")
}

func TestNothingBlocksInATransaction(t *testing.T) {
	sameWherever(t, "RPUSH @b 1", "MULTI", "BLPOP @a @b 0", "BLPOP @a @b 0", "BLPOP @c 0", "BRPOPLPUSH @a @b 0",
		"BZMPOP 0 2 @a @b MIN", "XREAD BLOCK 0 STREAMS @a @b $ $", "EXEC")
}

func TestWaitersWakeAsOnOneRedis(t *testing.T) {
	scenes := map[string]struct{ before, waiters, then []string }{
		"in order of arrival": {
			waiters: []string{"BLPOP @a @b 0", "BRPOP @c @b 0", "BLMPOP 0 2 @b @a LEFT COUNT 2", "BLPOP @a @b 0"},
			then:    []string{"RPUSH @b 1 2 3 4 5 6"},
		},
		"not for another type": {
			waiters: []string{"BZPOPMIN @a @b 0", "BLPOP @a @b 0"},
			then:    []string{"SET @a x", "GET @a", "DEL @a", "RPUSH @b 1", "ZADD @a 1 m"},
		},
		"after a flush": {waiters: []string{"BLPOP @a @b 0"}, then: []string{"FLUSHALL", "RPUSH @a 1"}},
		"along a chain": {
			before:  []string{"SET @s x"},
			waiters: []string{"BRPOPLPUSH @a @s 0", "BLMOVE @a @b LEFT LEFT 0", "BRPOPLPUSH @b @c 0", "BLPOP @c 0"},
			then:    []string{"RPUSH @a 1"},
		},
		"all readers of a stream": {
			before:  []string{"XADD @a 1-1 f v"},
			waiters: []string{"XREAD BLOCK 0 STREAMS @a @b $ $", "XREAD BLOCK 0 STREAMS @b @a $ $", "XREAD BLOCK 0 STREAMS @a @c 1-1 0"},
			then:    []string{"XADD @a 2-1 f w"},
		},
		"one reader of a group each": {
			before:  []string{"XGROUP CREATE @a g $ MKSTREAM", "XGROUP CREATE @b g $ MKSTREAM"},
			waiters: []string{"XREADGROUP GROUP g 1 COUNT 1 BLOCK 0 STREAMS @a @b > >", "XREADGROUP GROUP g 2 COUNT 1 BLOCK 0 STREAMS @a @b > >"},
			then:    []string{"XADD @b 1-1 f v", "XADD @b 2-1 f w"},
		},
	}
	eachPlacement(t, func(t *testing.T, place func(...string) []string) {
		for name, scene := range scenes {
			t.Run(name, func(t *testing.T) {
				harness.EachPair(t, emulate, func(t *testing.T, pair harness.Pair) {
					harness.Compare(t, pair.Proxy, pair.Oracle, place(scene.before...)...)
					var waiters []harness.Pair
					for _, line := range place(scene.waiters...) {
						w := pair.Another(t)
						block(t, pair.Proxy, w.Proxy, line)
						block(t, pair.Oracle, w.Oracle, line)
						waiters = append(waiters, w)
					}
					for _, line := range place(scene.then...) {
						harness.Compare(t, pair.Proxy, pair.Oracle, line)
					}
					for _, w := range waiters {
						w.Proxy.ExpectNext(w.Oracle.Read().Raw)
					}
				})
			})
		}
	})
}

func TestPusherFindsItsElementTaken(t *testing.T) {
	s := newSite(t, harness.Shared(t))
	waiter := s.block("BLPOP q 0")
	s.Send("RPUSH q 1", "LLEN q")
	s.ExpectNext(":1\r\n", ":0\r\n")
	waiter.ExpectNext(harness.Array("q", "1"))
}

func TestRepliesStayInOrderBehindAWait(t *testing.T) {
	cluster := harness.Shared(t)
	c := cluster.Proxy(t).Dial(t)
	c.Send("BLPOP {a}q {b}q 0.05", "MGET {a}k {b}k", "PING")
	c.ExpectNext("*-1\r\n", "*2\r\n$-1\r\n$-1\r\n", "+PONG\r\n")
	c.ExpectError("XREADGROUP GROUP g c STREAMS a b > >", "CROSSSLOT")

	strict := cluster.Proxy(t, func(c *config.Config) { c.CrossSlot = config.CrossSlotStrict }).Dial(t)
	strict.ExpectError("BLPOP {a}q {b}q 1", "CROSSSLOT")
	strict.Expect("BLPOP {a}q {a}r 0.01", "*-1\r\n")
}
