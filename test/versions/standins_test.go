package versions

import (
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/test/harness"
)

type node = func(args ...string) harness.Reply

// laterServer has what the documents of Valkey 9.2, Redis 8.8 and its modules describe.
func laterServer(args []string, node node) string {
	switch name, last := args[0], args[len(args)-1]; {
	case name == "COMMAND" && len(args) == 1:
		table := harness.WithCommand(node(args...), "exec", -1, 0, "noscript", "loading", "stale")
		table = harness.WithCommand(table, "spexpiretime", -5, 1, "readonly")
		table = harness.WithCommand(table, "ft.create", -2, 0, "write", "module")
		return harness.WithCommand(table, "ts.read", -2, 1, "readonly", "module").Raw
	case name == "EXEC" && len(args) == 4: // IFEQ key value, which the tests make fail
		node("DISCARD")
		return "*-1\r\n"
	case name == "SPEXPIRETIME":
		reply := "*" + args[3] + "\r\n"
		for _, member := range args[4:] {
			reply += map[bool]string{true: ":4000000000000\r\n", false: ":-1\r\n"}[member == "expiring"]
		}
		return reply
	case name == "ZUNION" && last == "COUNT":
		return node(args[:len(args)-2]...).Raw
	case name == "XREAD" && args[1] == "MAXCOUNT":
		args[1] = "COUNT"
	case name == "FT.CREATE":
		return node("ECHO", args[1]).Raw
	case name == "GETRANGE": // as slow as a search that a module runs in a thread
		node("BLPOP", args[1]+"none", "0.6")
	case name == "TS.READ":
		return node("BLPOP", args[1], "0").Raw
	}
	return node(args...).Raw
}

func TestLaterServersOptionsAreNeverDropped(t *testing.T) {
	t.Parallel()
	cluster := harness.NewStandInCluster(t, laterServer)
	proxy := cluster.Proxy(t, emulate, oneWorker)

	t.Run("a condition on EXEC", func(t *testing.T) {
		client := proxy.Dial(t)
		replies := client.Pipeline("SET {a}ver 2", "MULTI", "SET {a}sum 0", "EXEC IFEQ {a}ver 1", "EXISTS {a}sum")
		require.True(t, replies[3].IsError() || replies[3].Null, replies[3])
		require.Equal(t, 0, replies[4].Int())
	})
	t.Run("across slots", func(t *testing.T) {
		client := proxy.Dial(t)
		client.Pipeline("XADD {a}s 1-1 f v", "XADD {b}s 1-1 f v", "ZADD {a}z 1 m", "ZADD {b}z 1 m")
		client.ExpectError("XREAD MAXCOUNT 1 STREAMS {a}s {b}s 0 0", "CROSSSLOT")
		client.ExpectError("ZUNION 2 {a}z {b}z AGGREGATE COUNT", "CROSSSLOT")
		require.Len(t, client.Do("XREAD MAXCOUNT 1 STREAMS {a}s 0").Elems, 1)
		client.Expect("ZUNION 2 {a}z {a}none AGGREGATE COUNT", harness.Array("m"))
	})
	t.Run("set members that expire", func(t *testing.T) {
		client := proxy.Dial(t)
		client.Do("SADD {a}set lasting expiring")
		client.ExpectError("SMOVE {a}set {b}set expiring", "CROSSSLOT")
		client.ExpectError("SUNIONSTORE {b}set {a}set", "CROSSSLOT")
		client.Expect("SMOVE {a}set {b}set lasting", ":1\r\n")
		client.Expect("SMEMBERS {a}set", harness.Array("expiring"))
	})
	t.Run("a search index is made once", func(t *testing.T) {
		proxy.Dial(t).Expect("FT.CREATE index", harness.Bulk("index"))
		require.Equal(t, 1, harness.Calls(t, "echo", cluster.Nodes()...))
	})
	t.Run("a slow read", func(t *testing.T) {
		proxy.Dial(t).Expect("GETRANGE {c}k 0 1", harness.Bulk(""))
		require.LessOrEqual(t, harness.Calls(t, "getrange", cluster.Master(1)), 2)
	})
	t.Run("a module's command that blocks", func(t *testing.T) {
		reader := proxy.Dial(t)
		reader.Send("TS.READ {b}series + BLOCK 0 1")
		harness.Dial(t, cluster.Master(0).Addr()).AwaitBlocked(1)
		proxy.Dial(t).Expect("RPUSH {b}series sample", ":1\r\n")
		reader.ExpectNext(harness.Array("{b}series", "sample"))
	})
}

func TestScanTakesAnyCursorThatANodeGives(t *testing.T) {
	t.Parallel()
	const offset uint64 = 9286422431637966426
	shift := func(cursor string, by uint64) string {
		if n, _ := strconv.ParseUint(cursor, 10, 64); n != 0 {
			return strconv.FormatUint(n+by, 10)
		}
		return cursor
	}
	cluster := harness.NewStandInCluster(t, func(args []string, node node) string {
		at := map[string]int{"SCAN": 1, "SSCAN": 2}[args[0]]
		if at == 0 {
			return node(args...).Raw
		}
		args[at] = shift(args[at], ^offset+1)
		page := node(args...)
		return "*2\r\n" + harness.Bulk(shift(page.Elems[0].Text, offset)) + page.Elems[1].Raw
	})
	client, want := cluster.Proxy(t).Dial(t), []string{"set"}
	for i := range 300 {
		want = append(want, "key"+strconv.Itoa(i))
		client.Expect("SET "+want[i+1]+" v", ok)
	}
	client.Expect("SADD set "+strings.Join(want, " "), ":301\r\n")
	slices.Sort(want)
	for _, scan := range []string{"SCAN ", "SSCAN set "} {
		var got []string
		for cursor := "0"; got == nil || cursor != "0"; {
			page := client.Do(scan + cursor)
			require.Len(t, page.Elems, 2, page)
			cursor, got = page.Elems[0].Text, append(got, page.Elems[1].Texts()...)
		}
		slices.Sort(got)
		require.Equal(t, want, slices.Compact(got), scan)
	}
}
