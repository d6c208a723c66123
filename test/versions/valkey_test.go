//go:build servers

package versions

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/certs/certstest"
	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/test/harness"
)

func TestAnAnonymousClientIsNotTheUserOfTheProxysCertificate(t *testing.T) {
	t.Parallel()
	ca := certstest.NewCA(t)
	nodes, own := ca.Issue(t), ca.Issue(t, "gateway")
	cluster := harness.NewCluster(t, localcluster.Options{
		Program: program(t, valkey9), Shards: 1, Args: []string{"--tls-auth-clients-user", "CN"},
		TLS: &localcluster.TLSFiles{Cert: nodes.CertFile, Key: nodes.KeyFile, CA: ca.File},
	})
	cluster.OnAll(t, "ACL SETUSER gateway on +@all ~* &*")
	cluster.OnAll(t, "ACL SETUSER default -@write -acl|setuser")
	proxy := cluster.Proxy(t, func(c *config.Config) { c.Backend.TLS.CertFile, c.Backend.TLS.KeyFile = own.CertFile, own.KeyFile })
	client := proxy.Dial(t)
	client.Expect("ACL WHOAMI", harness.Bulk("default"))
	client.Expect("GET k", "$-1\r\n")
	for _, line := range []string{"SET k v", "BLPOP q 0.01", "ACL SETUSER intruder on nopass +@all"} {
		client.ExpectError(line, "NOPERM")
	}
}

func TestRightsToDatabasesAreThoseOfOneServer(t *testing.T) {
	t.Parallel()
	w := newTwins(t, localcluster.Options{Program: program(t, valkey9), Args: []string{"--cluster-databases", "16"}}, emulate)
	w.everywhere(t,
		"ACL SETUSER zero on >pw +@all ~* db=0", "ACL SETUSER one on >pw +@all ~* db=1", "ACL SETUSER fixed on >pw +@all -select ~*",
		"ACL SETUSER reader on >pw +@all ~* db=0 '(+@read +select ~* db=2)'")
	w.compare(t, "SET k zero", "SELECT 2", "SET k two")
	w.compare(t, "AUTH zero pw", "SELECT 1", "PING", "GET k")
	w.compare(t, "SELECT 2", "AUTH one pw", "PING", "GET k", "SELECT 1", "GET k")
	w.compare(t, "SELECT 2", "AUTH fixed pw", "PING", "GET k", "MGET a k", "SELECT 0", "GET k")
	w.compare(t, "AUTH reader pw", "MULTI", "SET k again", "SELECT 2", "GET k", "EXEC", "GET k", "SET k no", "SELECT 0", "GET k")
	w.compare(t, "SET a 1", "COPY a b DB 3", "MOVE a 4", "SELECT 3", "GET b", "SELECT 4", "GET a")
}

func TestValkeysOwnCommandsAndFields(t *testing.T) {
	t.Parallel()
	eachServer(t, []string{valkey81, valkey9}, func(t *testing.T, options localcluster.Options) {
		options.Args = []string{"--availability-zone", "north", "--commandlog-request-larger-than", "1000"}
		w := newTwins(t, options)
		large := strings.Repeat("x", 2000)
		w.compare(t, "COMMANDLOG RESET large-request", "SET a "+large, "SET b "+large, "COMMANDLOG LEN large-request", "COMMANDLOG GET 1 nonsense")
		proxy, oracle := w.connect(t)
		require.Len(t, proxy.Do("COMMANDLOG GET -1 large-request").Elems, 2)

		w.compare(t, "CLIENT IMPORT-SOURCE ON", "CLIENT IMPORT-SOURCE maybe")
		w.everywhere(t, "CONFIG SET import-mode yes")
		w.compare(t, "CLIENT IMPORT-SOURCE ON", "SET c v PXAT 1", "GET c", "CLIENT IMPORT-SOURCE OFF", "GET c")

		for _, compatible := range []string{"no", "yes"} {
			w.everywhere(t, "CONFIG SET extended-redis-compatibility "+compatible)
			var got harness.Reply
			want := oracle.Do("HELLO 2")
			harness.Eventually(t, "HELLO to follow the setting", func() bool {
				got = proxy.Do("HELLO 2")
				return got.Field("server").Raw == want.Field("server").Raw
			})
			for _, field := range []string{"version", "availability_zone"} {
				require.Equal(t, want.Field(field).Raw, got.Field(field).Raw, field)
			}
		}
		require.NotContains(t, proxy.Do("INFO everything").Text, "cluster_slots_assigned")

		var idsOf [2][]string
		for i, asker := range []*harness.Client{proxy, oracle} {
			for range 2 {
				victim := harness.Dial(t, asker.Conn.RemoteAddr().String())
				victim.Expect("CLIENT SETNAME victim", ok)
				idsOf[i] = append(idsOf[i], victim.Do("CLIENT ID").Text)
			}
		}
		for _, filter := range []string{"LIST NAME victim", "LIST ID $1 $2 SKIPME yes", "LIST NOT-ID $1 NAME victim", "LIST DB 99999999999", "KILL ID $1 ID $2"} {
			var replies [2]harness.Reply
			for i, asker := range []*harness.Client{proxy, oracle} {
				replies[i] = asker.Do("CLIENT " + strings.NewReplacer("$1", idsOf[i][0], "$2", idsOf[i][1]).Replace(filter))
			}
			if replies[1].Kind == '$' {
				require.Equal(t, strings.Count(replies[1].Text, "name=victim"), strings.Count(replies[0].Text, "name=victim"), filter)
			} else {
				require.Equal(t, replies[1].Raw, replies[0].Raw, filter)
			}
		}
	})
}

func TestWordingAndParsingAreTheClustersOwn(t *testing.T) {
	t.Parallel()
	eachServer(t, []string{redis70, redis80, valkey81, valkey9}, func(t *testing.T, options localcluster.Options) {
		w := newTwins(t, options, emulate)
		w.compare(t, "MULTI", "MULTI", "WATCH a", "EXEC")
		for _, weight := range []string{"0x10", "1e400", "inf", "' 1'", "+1", "1e-400", "''"} {
			w.compare(t, "DEL list", "RPUSH list x y", "MSET w_y 3 w_x "+weight, "SORT list BY w_*")
		}
		for _, raw := range []string{"ECHO \"a\"b\r\n", "*2\r\n$4\r\nECHO\r\n$1\r\naXY"} {
			proxy, oracle := w.connect(t)
			proxy.SendRaw(raw)
			oracle.SendRaw(raw)
			proxy.ExpectNext(oracle.Read().Raw)
		}
	})
}

func TestMSETEXAcrossSlots(t *testing.T) {
	t.Parallel()
	w := newTwins(t, localcluster.Options{Program: program(t, valkey9)}, emulate)
	const state = "MGET a b c {a}2"
	w.compare(t,
		"MSETEX 3 a 1 b 2 a 3 EXAT 4000000000", state, "EXPIRETIME a", "EXPIRETIME b",
		"MSETEX 2 b 4 c 5 NX", state, "MSETEX 2 b 4 c 5 XX", state,
		"MSETEX 2 a 6 b 7 XX KEEPTTL", state, "EXPIRETIME a",
		"MSETEX 2 c 8 {a}2 9 NX PXAT 4000000000000", state, "EXPIRETIME c",
		"MSETEX 2 a 0 b 0 EX 0", "MSETEX 2 a 0 b 0 NX XX", "MSETEX 2 a 0 b 0 SOON", "MSETEX 3 a 0 b 0", state)
	for _, keys := range []string{"~*", "~app:*"} {
		w.everywhere(t, "ACL SETUSER app reset on >pw +@all -@dangerous "+keys)
		w.compare(t, "FLUSHALL", "AUTH app pw", "MSETEX 4 app:1 x app:2 x app:3 x app:4 x NX", "MSETEX 2 app:5 x app:6 x", "MSETEX 2 app:7 x other x", "DBSIZE")
	}
	split := w.cluster.Proxy(t).Dial(t)
	split.Expect("MSETEX 2 a 1 b 2 EX 100", ":1\r\n")
	split.ExpectError("MSETEX 2 a 1 b 2 NX", "CROSSSLOT")

	// Valkey runs MSETEX on any node, whoever owns the keys.
	w.cluster.Move(t, "b", 1)
	split.Expect("MSETEX 1 b moved EX 100", ":1\r\n")
	require.Equal(t, "moved", w.cluster.Master(1).Client().Get(t.Context(), "b").Val())
}
