package observe

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/internal/meter"
	"github.com/slotway/slotway/test/harness"
)

func TestManualAndExpositionAgree(t *testing.T) {
	proxy := harness.Shared(t).Proxy(t)
	proxy.Dial(t).Expect("SET key value", ok)
	_, body := proxy.Get(t, "/metrics")

	problems, err := promlint.New(strings.NewReader(body)).Lint()
	require.NoError(t, err)
	assert.Empty(t, slices.DeleteFunc(problems, func(p promlint.Problem) bool { return !strings.HasPrefix(p.Metric, "slotway_") }))

	namesIn := func(pattern, text string) (names []string) {
		for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
			if match[1] != "le" {
				names = append(names, match[1])
			}
		}
		slices.Sort(names)
		return names
	}
	var exposed, documented []string
	for _, m := range regexp.MustCompile(`(?m)^# TYPE (slotway_\S+) (\S+)\n(.*)`).FindAllStringSubmatch(body, -1) {
		exposed = append(exposed, fmt.Sprint(m[1], " ", m[2], namesIn(`(\w+)="`, m[3])))
	}
	manual, err := os.ReadFile("../../docs/observability.md")
	require.NoError(t, err)
	for _, m := range regexp.MustCompile("(?m)^\\| `(slotway_\\w+)` \\| (\\w+) \\|([^|]*)").FindAllStringSubmatch(string(manual), -1) {
		documented = append(documented, fmt.Sprint(m[1], " ", m[2], namesIn("`(\\w+)`", m[3])))
	}
	require.NotEmpty(t, exposed)
	assert.ElementsMatch(t, documented, exposed)
	for _, value := range slices.Concat(meter.RedirectNames[:], meter.RetryNames[:], meter.CrossSlotNames[:], meter.FaultNames[:], meter.ErrorCodes[:]) {
		assert.Contains(t, string(manual), "`"+value+"`")
	}
}

func TestCommandsAreCountedOnceOverAllWorkers(t *testing.T) {
	cluster := harness.Shared(t)
	proxy := cluster.Proxy(t)
	for range 2 {
		client := proxy.Dial(t)
		client.Pipeline("SET {b}k v", "GET {b}k", "LPUSH {b}k v", "GET", "PING", "DBSIZE", "MGET {b}k {c}k",
			"MULTI", "GET {a}k", "EXEC", "BLPOP {a}list 0.01", "PUBLISH channel hello")
		client.Send("CLIENT REPLY SKIP", "INCR {b}k")
		client.Expect("GET {b}k", harness.Bulk("v"))
	}
	got := scrape(t, proxy)
	first := `node="` + cluster.Master(0).Addr() + `"`
	got.expect(t, series{
		`commands_total{command="get"}`:                            8,
		`commands_total{command="ping"}`:                           2,
		`commands_total{command="blpop"}`:                          2,
		`command_duration_seconds_count{command="get"}`:            8,
		`command_duration_seconds_bucket{command="get",le="+Inf"}`: 8,
		`command_duration_seconds_count{command="mget"}`:           2,
		`command_duration_seconds_count{command="exec"}`:           2,
		`command_duration_seconds_count{command="incr"}`:           2,
		`command_duration_seconds_count{command="dbsize"}`:         2,
		`command_duration_seconds_count{command="publish"}`:        2,
		`command_errors_total{code="WRONGTYPE",command="lpush"}`:   2,
		`command_errors_total{code="ERR",command="get"}`:           2,
		`command_errors_total{code="ERR",command="incr"}`:          2,
		`node_errors_total{kind="reply",` + first + `}`:            4,
		`node_up{` + first + `}`:                                   1,
		`node_slots{` + first + `}`:                                float64(len(cluster.Slots(cluster.Master(0)))),
		`clients`:                                                  2,
		`connections_total`:                                        2,
		`ready`:                                                    1,
		`topology_unserved_slots`:                                  0,
	})
	assert.Equal(t, 6.0, got.sum("command_errors_total"))
	assert.NotContains(t, got, `command_duration_seconds_count{command="blpop"}`)
	assert.Positive(t, got.sum("links{", first))
	assert.Positive(t, got[`topology_refreshes_total{result="success"}`])
}

func TestRequestsAreCountedByNode(t *testing.T) {
	cluster := harness.Shared(t)
	proxy := cluster.Proxy(t)
	proxy.Dial(t).Pipeline("GET {b}1", "SET {b}2 v", "SET {b}3 v", "MGET {b}1 {c}1 {c}2")
	want := series{}
	for shard, count := range []float64{4, 1, 0} {
		want[`node_commands_total{node="`+cluster.Master(shard).Addr()+`"}`] = count
	}
	scrape(t, proxy).expect(t, want)
}

func TestClientsCannotAddSeries(t *testing.T) {
	proxy := harness.Shared(t).Proxy(t)
	client := proxy.Dial(t)
	misbehave := func(word string) series {
		client.Pipeline(word, "CLIENT "+word, "PROXY "+word, `EVAL "return redis.error_reply('`+word+` oops')" 0`)
		return scrape(t, proxy)
	}
	before := len(misbehave("FIRST"))
	got := misbehave("SECOND")
	assert.Len(t, got, before)
	got.expect(t, series{`commands_total{command="unknown"}`: 6, `command_errors_total{code="other",command="eval"}`: 2})

	client.SendRaw("*1\r\n$x\r\n")
	client.ReadUntilClosed()
	scrape(t, proxy).expect(t, series{
		`command_errors_total{code="ERR",command="unknown"}`: 7, `command_duration_seconds_count{command="eval"}`: 2,
	})
}

func TestCrossSlotCommandsAreCountedByKind(t *testing.T) {
	proxy := harness.Shared(t).Proxy(t, func(cfg *config.Config) { cfg.CrossSlot = config.CrossSlotEmulate })
	proxy.Dial(t).Pipeline("MSET a 1 b 2", "MGET a b", "MGET {a}1 {a}2", "SUNION x y", "RENAME a c",
		"MULTI", "INCR b", "INCR c", "EXEC", "MULTI", "INCR b", "PING", "EXEC", `EVAL "return 1" 2 a b`)
	want := series{}
	for kind, count := range map[string]float64{"split": 2, "combine": 1, "emulate": 1, "transaction": 1, "refused": 1} {
		want[`cross_slot_commands_total{kind="`+kind+`"}`] = count
	}
	scrape(t, proxy).expect(t, want)
}

func TestGaugesFollowClients(t *testing.T) {
	proxy := harness.Shared(t).Proxy(t)
	waiter, uploader := proxy.Dial(t), proxy.Dial(t)
	waiter.Send("BLPOP list 0")
	uploader.SendRaw("*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$900000\r\n" + strings.Repeat("x", 800_000))
	harness.Eventually(t, "the wait and the upload show", func() bool {
		got := scrape(t, proxy)
		return got["blocked_clients"] == 1 && got["leases"] == 1 && got["buffered_bytes"] >= 800_000
	})
	waiter.Close()
	uploader.Close()
	harness.Eventually(t, "both are gone", func() bool {
		got := scrape(t, proxy)
		return got["blocked_clients"] == 0 && got["clients"] == 0 && got["buffered_bytes"] < 100_000
	})
}

func TestRedirectsAreCountedAndLeaversForgotten(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{})
	guest, err := cluster.AddShard(t.Context())
	require.NoError(t, err)
	// Only a redirect tells the first proxy of a move.
	proxy := cluster.Proxy(t, func(cfg *config.Config) { cfg.Backend.RefreshInterval = time.Hour })
	attentive := cluster.Proxy(t, refreshOften)
	client := proxy.Dial(t)
	client.Expect("MSET {b}1 1 {b}2 2", ok)

	migration, err := cluster.BeginMove(t.Context(), cluster.Slot(t, "{b}"), guest)
	require.NoError(t, err)
	require.NoError(t, migration.MoveKeys(t.Context(), "{b}1"))
	client.Expect("GET {b}1", harness.Bulk("1"))
	scrape(t, proxy).expect(t, series{`redirects_total{kind="ask"}`: 1, `redirects_total{kind="moved"}`: 0})
	require.NoError(t, migration.Finish(t.Context()))
	client.Expect("GET {b}2", harness.Bulk("2"))
	got := scrape(t, proxy)
	assert.Zero(t, got.sum("command_errors_total"))
	assert.Positive(t, got[`redirects_total{kind="moved"}`])

	label := `node="` + guest.Addr() + `"`
	attentive.Dial(t).Expect("GET {b}2", harness.Bulk("2"))
	harness.Eventually(t, "the new node has series", func() bool { return scrape(t, attentive).sum("node_commands_total", label) == 1 })
	require.NoError(t, cluster.RemoveShard(t.Context(), 3))
	harness.Eventually(t, "its series are gone", func() bool {
		_, body := attentive.Get(t, "/metrics")
		return !strings.Contains(body, label)
	})
}

func TestSlowAndBrokenNodesShow(t *testing.T) {
	t.Parallel()
	cluster := harness.NewRelayedCluster(t, localcluster.Options{})
	proxy, relay := cluster.Proxy(t), cluster.Relay(cluster.Master(1))
	client, label := proxy.Dial(t), `node="`+relay.Addr()+`"`
	client.Pipeline("MSET {b}k 1 {c}k 2", "PROXY SLOWLOG RESET")

	relay.Delay(60 * time.Millisecond)
	client.Pipeline("GET {c}k", "MGET {b}k {c}k {b}other")
	relay.Delay(0)
	got := scrape(t, proxy)
	got.expect(t, series{`command_duration_seconds_bucket{command="get",le="0.05"}`: 0})
	assert.GreaterOrEqual(t, got[`command_duration_seconds_sum{command="get"}`], 0.05)
	assert.GreaterOrEqual(t, got[`node_duration_seconds_sum{`+label+`}`], 0.1)
	entry := slowEntry(t, client, "GET")
	assert.GreaterOrEqual(t, entry[2].Int(), 50_000)
	assert.Equal(t, relay.Addr(), entry[6].Text)

	relay.Silence()
	client.Send("GET {c}k")
	harness.Eventually(t, "the read is under way", func() bool { return scrape(t, proxy)[`commands_total{command="get"}`] == 2 })
	relay.Cut()
	relay.Resume()
	client.ExpectNext(harness.Bulk("2"))
	got = scrape(t, proxy)
	assert.Positive(t, got[`retries_total{kind="link"}`])
	assert.Positive(t, got[`node_errors_total{kind="link",`+label+`}`])

	require.NoError(t, cluster.Master(1).Client().ClientPause(t.Context(), harness.Patience).Err())
	impatient := harness.StartProxy(t, []string{cluster.Relay(cluster.Master(0)).Addr()}, func(cfg *config.Config) { cfg.Timeout = time.Second })
	impatient.AwaitReady(t)
	impatient.Dial(t).ExpectError("GET {c}k", "UNAVAILABLE")
	got = scrape(t, impatient)
	got.expect(t, series{`command_errors_total{code="UNAVAILABLE",command="get"}`: 1, `node_errors_total{kind="reply",` + label + `}`: 0})
	assert.Positive(t, got.sum("node_errors_total", label))
}
