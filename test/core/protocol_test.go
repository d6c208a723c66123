package core

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/test/harness"
)

// sameUntilClosed lets talk write to a new connection to each side, and compares
// all that comes back before that side closes. It returns the oracle's bytes.
func sameUntilClosed(t *testing.T, pair harness.Pair, name string, talk func(*harness.Client)) string {
	t.Helper()
	pair = pair.Another(t)
	talk(pair.Oracle)
	want := pair.Oracle.ReadUntilClosed()
	talk(pair.Proxy)
	assert.Equal(t, want, pair.Proxy.ReadUntilClosed(), "%.80q", name)
	return want
}

func inOneWrite(raw string) func(*harness.Client) {
	return func(c *harness.Client) { c.SendRaw(raw) }
}

// byteByByte ignores failed writes: the other side may rightly close early.
func byteByByte(raw string) func(*harness.Client) {
	return func(c *harness.Client) {
		for i := 0; i < len(raw) && c.TrySendRaw(raw[i:i+1]) == nil; i++ {
			time.Sleep(50 * time.Microsecond) // so that most bytes arrive alone
		}
	}
}

func TestUnusualFramingMatchesOneRedis(t *testing.T) {
	inputs := []string{
		"SET a 1\r\nGET a\r\nMGET a b\r\n",
		"set   b\t2  \nGET b\n",
		`SET c "x y\x41\n\"\q"` + "\r\nGET c\r\n" + `SET d 'it\'s \n'` + "\r\nGET d\r\n",
		`SET e"f g" ""` + "\r\n" + `MGET "ef g" ''` + "\r\n",
		"\r\n\n  \r\nPING\r\n",
		"*0\r\n*-1\r\n*-7\r\nPING\r\n",
		"PING\r\n" + harness.Encode("MSET a 1 b 2") + "GET a\r\n" + harness.Encode("GET b"),
		"*2\r\n$3\r\nGET\r\n$1\r\naXYPING\r\n",
		"$3\r\nGET\r\n+PING\r\n",
		harness.Encode("''", "'' a"),
	}
	harness.EachPair(t, nil, func(t *testing.T, pair harness.Pair) {
		for _, input := range inputs {
			sameUntilClosed(t, pair, input, inOneWrite(input+"QUIT\r\n"))
			sameUntilClosed(t, pair, "slowly "+input, byteByByte(input+"QUIT\r\n"))
		}
	})
}

func TestInlineLoginMatchesOneRedis(t *testing.T) {
	t.Parallel()
	const input = "AUTH wrong\r\nGET k\r\nAUTH sesame\r\nSET k \"two words\"\r\nGET k\r\nQUIT\r\n"
	opts := localcluster.Options{Password: "sesame"}
	cluster, oracle := harness.NewCluster(t, opts), harness.NewOracle(t, opts)
	harness.EachTransport(t, func(t *testing.T, transport harness.Tweak) {
		pair := harness.Pair{Proxy: cluster.Proxy(t, transport).Dial(t), Oracle: harness.Dial(t, oracle.Addr()), Protocol: 2}
		require.Contains(t, sameUntilClosed(t, pair, "at once", inOneWrite(input)), "two words")
		sameUntilClosed(t, pair, "byte by byte", byteByByte(input))
		for _, tooMuch := range []string{"*11\r\n", "*2\r\n$4\r\nAUTH\r\n$16385\r\n"} {
			require.Contains(t, sameUntilClosed(t, pair, tooMuch, inOneWrite(tooMuch)), "unauthenticated")
		}
	})
}

func TestProtocolErrorsMatchOneRedisAndClose(t *testing.T) {
	// One byte over the limit, so that nothing is left unread to reset the connection.
	overlong := strings.Repeat("1", 64<<10)
	inputs := []string{
		"*x\r\n", "*\r\n", "*+1\r\n", "*01\r\n", "*1 \r\n", "*2147483648\r\n", "*99999999999999999999\r\n",
		"*1\r\n$x\r\n", "*1\r\n$\r\n", "*1\r\n$-1\r\n", "*1\r\n$+4\r\n", "*1\r\n$04\r\n", "*1\r\n$536870913\r\n",
		"*1\r\n:1\r\n", "*2\r\n$3\r\nGET\r\n*1\r\n", "*1\r\n\r\n", "*1\r\n\xff\r\n",
		"GET \"a\r\n", "GET 'a\r\n",
		"x" + overlong, "*" + overlong, "*1\r\n$" + overlong,
	}
	if harness.Oracle(t).Release().JoinsQuotedWords() {
		inputs = append(inputs, "GET \"a\"b\"\r\n")
	} else {
		inputs = append(inputs, "GET \"a\"b\r\n")
	}
	harness.EachPair(t, nil, func(t *testing.T, pair harness.Pair) {
		for _, input := range inputs {
			want := sameUntilClosed(t, pair, input, inOneWrite(harness.Encode("MSET a 1 b 2", "GET a")+input))
			if !strings.Contains(want, "-ERR Protocol error: ") {
				t.Errorf("%.80q is no protocol error: %q", input, want)
			}
		}
	})
}

func TestNothingRunsAfterTheEndOfAConnection(t *testing.T) {
	harness.EachPair(t, nil, func(t *testing.T, pair harness.Pair) {
		for _, end := range []string{"QUIT\r\n", "QUIT now\r\n", "*x\r\n", "POST / HTTP/1.1\r\n", "host: example\r\n"} {
			sameUntilClosed(t, pair, end, inOneWrite(end+"SET late 1\r\n"))
			pair.Proxy.Expect("EXISTS late", ":0\r\n")
		}
	})
}

func TestHalfClosedClientGetsItsReplies(t *testing.T) {
	lines := []string{"DEL a b c"}
	for i := range 50 {
		lines = append(lines, "INCR a", fmt.Sprintf("MSET b %d c %[1]d", i), "MGET a b c", "PING")
	}
	harness.EachPair(t, nil, func(t *testing.T, pair harness.Pair) {
		want := pair.Oracle.Pipeline(lines...)
		for _, unfinished := range []string{"", "*2\r\n$3\r\nGET\r\n$1", "GET a"} {
			pair.Proxy.Do("DEL a b c")
			client := pair.Another(t).Proxy
			client.SendRaw(harness.Encode(lines...) + unfinished)
			client.CloseWrite()
			require.Equal(t, want, client.ReadN(len(want)))
			require.Empty(t, client.ReadUntilClosed())
		}
	})
}

func TestUnknownCommandsMatchOneRedis(t *testing.T) {
	long := strings.Repeat("x", 200)
	harness.SameAsOneRedis(t,
		"NOSUCH", "nosuch a 'b c' ''", `"NO\r\nSUCH" "a\nb"`, `"GET\x00" a`, `NOSUCH "a\x00b" c`, "%s%n %d", long, "NOSUCH "+long+" more",
		"NOSUCH"+strings.Repeat(" argument", 30), "OBJECT NOSUCH a", "client nosuch", "XINFO "+long, `CLIENT "a\r\nb"`, "object|encoding a", "PING",
	)
}

func TestWrongAritiesMatchOneRedis(t *testing.T) {
	harness.SameAsOneRedis(t,
		"GET", "get a b", "SET a", "MGET", "MSET", "MSET a", "DEL", "EXISTS", "TOUCH", "UNLINK", "HSET a f", "EVAL x",
		"OBJECT", "OBJECT ENCODING", "OBJECT ENCODING a b", "XGROUP CREATE a", "CLIENT", "CLIENT SETNAME", "CLIENT ID 1",
		"PING a b", "ECHO", "ECHO a b", "SELECT", "AUTH", "TIME now", "RESET now", "BLPOP a", "SUBSCRIBE", "MULTI now", "PING",
	)
}

func TestMalformedKeyListsMatchOneRedis(t *testing.T) {
	harness.SameAsOneRedis(t,
		"ZUNION 0 a", "ZUNION 3 a b", "ZUNION x a", "ZUNIONSTORE a 5 b", "SINTERCARD -1 a", "LMPOP 9 a LEFT",
		"XREAD COUNT 1 a", "XREAD STREAMS a b 0", "SORT a STORE", "PING",
	)
}

func TestMistakesLeaveTheConnectionOpen(t *testing.T) {
	client := harness.Shared(t).Proxy(t).Dial(t)
	replies := client.Pipeline("NOSUCH a", "MGET", "PING")
	require.Contains(t, replies[0].Raw, "-ERR unknown command ")
	require.Equal(t, "-ERR wrong number of arguments for 'mget' command\r\n", replies[1].Raw)
	require.Equal(t, "+PONG\r\n", replies[2].Raw)
	client.Expect("SET a 1", "+OK\r\n")
}
