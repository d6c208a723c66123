package harness

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/topology"
)

const (
	anyResult = "" // stands for every reply but an error
	okReply   = "+OK\r\n"
)

// TagsIn returns a hash tag for each step-th slot from first to last.
func TagsIn(first, last, step int) []string {
	found := map[int]string{}
	var tags []string
	for i, slot := 0, first; slot <= last; i++ {
		tag := "{" + strconv.Itoa(i) + "}"
		found[topology.Slot([]byte(tag))] = tag
		for ; slot <= last && found[slot] != ""; slot += step {
			tags = append(tags, found[slot])
		}
	}
	return tags
}

// customer makes pipelines on keys of its own, and so knows the only right replies.
type customer struct {
	name    string
	tags    []string
	sha     string
	random  *rand.Rand
	counts  map[string]int
	lines   []string
	replies []string
}

func (c *customer) add(reply, format string, args ...any) {
	c.lines, c.replies = append(c.lines, fmt.Sprintf(format, args...)), append(c.replies, reply)
}

func (c *customer) raise(key string) string {
	c.counts[key]++
	return Integer(c.counts[key])
}

func (c *customer) addCommands() {
	key := func() string { return c.tags[c.random.IntN(len(c.tags))] + c.name }
	k, other, value := key(), key(), strconv.Itoa(c.random.Int())
	switch c.random.IntN(40) {
	case 0:
		c.add(anyResult, "DBSIZE")
	case 1:
		c.add(anyResult, "SCAN 0")
	case 2:
		c.add(Integer(0), "PUBLISH unheard %s", value)
		c.add(Integer(0), "SPUBLISH %s %s", k, value)
	case 3:
		c.add(Integer(1), "SADD %sset %s", k, value)
		c.add(Integer(1), "SUNIONSTORE %sunion %sset", other, k)
		c.add(Integer(2), "DEL %sunion %sset", other, k)
	case 4:
		c.add(Integer(1), "RPUSH %sq %s", k, value)
		c.add(Array(k+"q", value), "BLPOP %sq %sq 0", other, k)
	case 5:
		c.add(okReply, "WATCH %sn", k)
		c.add(okReply, "MULTI")
		c.add("+QUEUED\r\n", "GET %sn", k)
		c.add(anyResult, "EXEC")
	case 6, 7, 8:
		c.add(okReply, "MULTI")
		c.add("+QUEUED\r\n", "INCR %sn", k)
		c.add("+QUEUED\r\n", "INCR %sm", k)
		c.add("*2\r\n"+c.raise(k+"n")+c.raise(k+"m"), "EXEC")
	case 9, 10, 11, 12:
		c.add(c.raise(k+"n"), "EVALSHA %s 1 %sn", c.sha, k)
	case 13, 14, 15, 16:
		c.add(okReply, "MSET %sx %s %sy %[2]s", k, value, other)
		c.add(Array(value, value), "MGET %sx %sy", k, other)
	case 17, 18, 19, 20:
		c.add(Integer(1), "RPUSH %sq %s", k, value)
		c.add(Bulk(value), "LPOP %sq", k)
	case 21:
		c.add(okReply, "SET %sfrom %s", k, value)
		c.add(okReply, "RENAME %sfrom %sto", k, other)
		c.add(Bulk(value), "GETDEL %sto", other)
	default:
		c.add(c.raise(k+"n"), "INCR %sn", k)
		c.add(c.raise(k+"n"), "INCR %sn", k)
		c.add(Bulk(strconv.Itoa(c.counts[k+"n"])), "GET %sn", k)
	}
}

// round sends one pipeline, and checks its replies.
func (c *customer) round(client *Client) error {
	c.lines, c.replies = nil, nil
	for range 1 + c.random.IntN(30) {
		c.addCommands()
	}
	if err := client.TrySendRaw(Encode(c.lines...)); err != nil {
		return err
	}
	for i, want := range c.replies {
		got, err := client.TryRead(Patience)
		for err == nil && got.Kind == '>' {
			got, err = client.TryRead(Patience)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", c.lines[i], err)
		}
		if got.IsError() || want != anyResult && got.Raw != want {
			return fmt.Errorf("%s: got %s, want %q", c.lines[i], got, want)
		}
	}
	return nil
}

// Load is customers that go on until the test ends, and fail it on a wrong reply.
type Load struct {
	t        *testing.T
	rounds   []*atomic.Int64 // by customer
	commands atomic.Int64
}

// StartLoad starts two customers on each proxy, one for each protocol. Keys are
// tracked for one of them.
func StartLoad(t *testing.T, tags []string, proxies ...*Proxy) *Load {
	t.Helper()
	l := &Load{t: t}
	var running sync.WaitGroup
	for i := range 2 * len(proxies) {
		client, rounds := proxies[i/2].Dial(t).Hello(2+i%2), new(atomic.Int64)
		c := &customer{name: "c" + strconv.Itoa(i), tags: tags, random: rand.New(rand.NewPCG(5, uint64(i))), counts: map[string]int{}}
		c.sha = client.Do(`SCRIPT LOAD "return redis.call('incr', KEYS[1])"`).Text
		if i == 1 {
			client.Expect("CLIENT TRACKING ON", okReply)
		}
		l.rounds = append(l.rounds, rounds)
		running.Go(func() {
			for ; t.Context().Err() == nil; time.Sleep(time.Millisecond) {
				if err := c.round(client); err != nil {
					t.Errorf("customer %s: %v", c.name, err)
					return
				}
				rounds.Add(1)
				l.commands.Add(int64(len(c.lines)))
			}
		})
	}
	t.Cleanup(func() {
		running.Wait()
		t.Logf("%d replies checked", l.commands.Load())
	})
	l.AwaitProgress()
	return l
}

// AwaitProgress waits until every customer has finished a few more pipelines.
func (l *Load) AwaitProgress() {
	l.t.Helper()
	for _, rounds := range l.rounds {
		goal := rounds.Load() + 3
		Eventually(l.t, "the load to go on", func() bool { return rounds.Load() >= goal || l.t.Failed() })
	}
	require.False(l.t, l.t.Failed())
}
