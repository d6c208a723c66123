package clients

import (
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/test/harness"
)

func clientFields(line string) (names []string, values map[string]string) {
	values = map[string]string{}
	for field := range strings.FieldsSeq(strings.TrimPrefix(line, "txt:")) {
		name, value, _ := strings.Cut(field, "=")
		names, values[name] = append(names, name), value
	}
	return names, values
}

func listedIDs(list harness.Reply) (ids []string) {
	for line := range strings.Lines(list.Text) {
		_, values := clientFields(line)
		ids = append(ids, values["id"])
	}
	return ids
}

func TestClientErrorsMatchOneRedis(t *testing.T) {
	harness.SameAsOneRedis(t,
		"CLIENT HELP", "CLIENT", "CLIENT NOSUCH", "CLIENT INFO x",
		"CLIENT LIST x", "CLIENT LIST TYPE", "CLIENT LIST TYPE x", "CLIENT LIST ID", "CLIENT LIST ID 1 x", "CLIENT LIST ID 999999",
		"CLIENT LIST TYPE replica", "CLIENT LIST TYPE MASTER",
		"CLIENT KILL", "CLIENT KILL nowhere:1", "CLIENT KILL ''", "CLIENT KILL ID 10 x", "CLIENT KILL ID x", "CLIENT KILL ID 0", "CLIENT KILL ID 999999",
		"CLIENT KILL TYPE x", "CLIENT KILL TYPE slave", "CLIENT KILL USER nobody", "CLIENT KILL SKIPME x", "CLIENT KILL x y",
		"CLIENT KILL ADDR ''", "CLIENT KILL LADDR nowhere:1",
		"CLIENT REPLY x", "CLIENT REPLY ON", "CLIENT NO-EVICT x", "CLIENT NO-EVICT ON", "CLIENT NO-EVICT OFF", "CLIENT NO-TOUCH ON",
	)
}

func TestClientListDescribesClientsAsOneRedis(t *testing.T) {
	harness.EachPair(t, nil, func(t *testing.T, pair harness.Pair) {
		same := func(got, want harness.Reply, more ...string) {
			t.Helper()
			require.Equal(t, want.Kind, got.Kind)
			gotNames, gotValues := clientFields(got.Text)
			wantNames, wantValues := clientFields(want.Text)
			for _, name := range append(more, "name", "flags", "db", "sub", "psub", "ssub", "multi", "cmd", "user", "redir", "resp", "events") {
				if slices.Contains(wantNames, name) {
					require.Equal(t, wantValues[name], gotValues[name], "%s in %s", name, got.Text)
				}
			}
			// Later servers add watch, and more fields at the end.
			require.Subset(t, append(gotNames, "watch"), wantNames[:slices.Index(wantNames, "omem")])
		}
		own := pair.Proxy.Do("CLIENT INFO")
		same(own, pair.Oracle.Do("CLIENT INFO"), "argv-mem")
		_, values := clientFields(own.Text)
		require.Equal(t, pair.Proxy.Conn.LocalAddr().String(), values["addr"])
		require.Equal(t, pair.Proxy.Conn.RemoteAddr().String(), values["laddr"])

		for _, lines := range [][]string{
			{"CLIENT SETNAME x", "GET a"},
			{"MULTI", "SET a 1", "GET a"},
			{"SUBSCRIBE c", "SUBSCRIBE d", "PSUBSCRIBE p*"},
			{"CLIENT TRACKING ON BCAST", "CLIENT NO-EVICT ON"},
			{"CLIENT TRACKING ON", "CLIENT SETNAME x", "RESET"},
			{"NOSUCH"},
		} {
			other := pair.Another(t)
			line := func(asker, client *harness.Client) harness.Reply {
				id := client.Do("CLIENT ID").Text
				client.Pipeline(lines...)
				return asker.Do("CLIENT LIST ID " + id)
			}
			same(line(pair.Proxy, other.Proxy), line(pair.Oracle, other.Oracle))
		}
	})
}

func TestClientKillReachesEveryWorker(t *testing.T) {
	cluster := harness.Shared(t)
	cluster.OnAll(t, "ACL SETUSER weak on >pw +@all -@admin ~* &*")
	defer cluster.OnAll(t, "ACL DELUSER weak")
	proxy := cluster.Proxy(t)
	admin := proxy.Dial(t)
	ids := []string{admin.Do("CLIENT ID").Text}
	clients := make([]*harness.Client, 8)
	for i := range clients {
		clients[i] = proxy.Dial(t)
		ids = append(ids, clients[i].Do("CLIENT ID").Text)
	}
	clients[0].Do("SUBSCRIBE c")
	clients[1].Do("PSUBSCRIBE c")
	clients[2].Expect("AUTH weak pw", ok)
	clients[2].ExpectError("CLIENT KILL SKIPME yes", "NOPERM")
	require.Equal(t, ids, listedIDs(admin.Do("CLIENT LIST")))
	require.Equal(t, ids[1:3], listedIDs(admin.Do("CLIENT LIST TYPE pubsub")))

	admin.Expect("CLIENT KILL TYPE pubsub", ":2\r\n")
	admin.Expect("CLIENT KILL USER weak", ":1\r\n")
	admin.Expect("CLIENT KILL ID "+ids[4]+" MAXAGE 1000", ":0\r\n")
	admin.Expect("CLIENT KILL ID "+ids[4], ":1\r\n")
	admin.Expect("CLIENT KILL "+clients[4].Conn.LocalAddr().String(), ok)
	admin.Expect("CLIENT KILL TYPE normal ADDR "+clients[5].Conn.LocalAddr().String(), ":1\r\n")
	admin.Expect("CLIENT KILL LADDR "+proxy.Addr(), ":2\r\n")
	for _, client := range clients {
		require.Empty(t, client.ReadUntilClosed())
	}
	admin.Send("CLIENT KILL SKIPME no", "PING")
	require.Equal(t, ":1\r\n", admin.ReadUntilClosed())
}

func TestClientReplyMatchesOneRedis(t *testing.T) {
	harness.EachPair(t, nil, func(t *testing.T, pair harness.Pair) {
		for _, lines := range [][]string{
			{"SET a 1", "CLIENT REPLY OFF", "INCR a", "MSET b 1 c 2", "NOSUCH", "DBSIZE", "PING", "CLIENT REPLY SKIP", "CLIENT REPLY ON", "MGET a b c"},
			{"GET a", "CLIENT REPLY SKIP", "INCR a", "GET a", "CLIENT REPLY SKIP", "CLIENT REPLY SKIP", "GET b", "GET c"},
			{"CLIENT REPLY SKIP", "CLIENT REPLY ON", "CLIENT REPLY SKIP", "SELECT 0", "CLIENT REPLY SKIP", "CLIENT REPLY x", "GET a"},
			{"CLIENT REPLY OFF", "MULTI", "INCR a", "EXEC", "PUBLISH c x", "CLIENT REPLY ON", "GET a"},
			{"CLIENT REPLY OFF", "SUBSCRIBE c", "UNSUBSCRIBE c", "GET a", "RESET", "GET a"},
		} {
			require.Equal(t, throughPing(pair.Oracle, lines...), throughPing(pair.Proxy, lines...), lines)
		}
	})
}

func TestNoTouchIsTheNodesOwn(t *testing.T) {
	cluster := harness.Shared(t)
	client := cluster.Proxy(t).Dial(t)
	want := harness.Dial(t, cluster.Master(0).Addr()).Do("CLIENT NO-TOUCH ON")
	client.Expect("CLIENT NO-TOUCH ON", want.Raw)

	client.Expect("SET a 1", ok)
	client.Expect("RESTORE k 0 "+strconv.Quote(client.Do("DUMP a").Text)+" IDLETIME 1000", ok)
	client.Expect("GET k", harness.Bulk("1"))
	require.Equal(t, !want.IsError(), client.Do("OBJECT IDLETIME k").Int() >= 1000)
	client.Expect("CLIENT NO-TOUCH OFF", ok)
	client.Expect("GET k", harness.Bulk("1"))
	require.Less(t, client.Do("OBJECT IDLETIME k").Int(), 1000)
}

func TestHelloAuthComesFirst(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{Shards: 1, Password: "pw"})
	proxy := cluster.Proxy(t)
	proxy.Dial(t).ExpectError("HELLO 3 AUTH default wrong", "WRONGPASS")
	proxy.Dial(t).ExpectError("HELLO 3", "NOAUTH")

	// What lettuce sends on connecting.
	client := proxy.Dial(t)
	replies := client.Pipeline("HELLO 3 AUTH default pw SETNAME app", "CLIENT SETINFO lib-name Lettuce", "GET a", "CLIENT INFO")
	require.Equal(t, 3, replies[0].Field("proto").Int())
	require.Equal(t, []string{ok, null}, []string{replies[1].Raw, replies[2].Raw})
	_, values := clientFields(replies[3].Text)
	require.Equal(t, []string{"app", "Lettuce"}, []string{values["name"], values["lib-name"]})

	cluster.OnAll(t, "ACL SETUSER default nopass")
	require.Equal(t, 3, proxy.Dial(t).Do("HELLO 3 AUTH default anything").Field("proto").Int())
}
