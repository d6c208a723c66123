package routing

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/test/harness"
)

// model is what one Redis would hold for one client, and so would answer.
type model struct {
	client  string
	random  *rand.Rand
	lists   map[string][]string
	strings map[string]string
	number  int
}

var movingTags = []string{"{a}", "{b}", "{c}"}

func (m *model) key(tag, name string) string { return tag + m.client + name }

// next returns a numbered command and the only right reply.
func (m *model) next() (line, want string) {
	m.number++
	value := strconv.Itoa(m.number)
	tag := movingTags[m.random.IntN(len(movingTags))]
	x, y, list := m.key(tag, "x"), m.key(tag, "y"), m.key(tag, "list"+strconv.Itoa(m.random.IntN(2)))
	switch m.random.IntN(7) {
	case 0:
		m.strings[x], m.strings[y] = value, value
		return fmt.Sprintf("MSET %s %s %s %s", x, value, y, value), ok
	case 1:
		want, m.strings[x] = harness.Bulk(m.strings[x]), value
		return fmt.Sprintf("GETSET %s %s", x, value), want
	case 2:
		other := m.key(movingTags[m.random.IntN(len(movingTags))], "y")
		return fmt.Sprintf("MGET %s %s %s", x, other, y), harness.Array(m.strings[x], m.strings[other], m.strings[y])
	case 3:
		want, m.strings[y] = harness.Bulk(m.strings[y]), value
		return fmt.Sprintf(`EVAL "return redis.call('getset', KEYS[1], ARGV[1])" 1 %s %s`, y, value), want
	case 4:
		// A key that comes and goes meets ASK while its neighbours stay.
		fleeting := m.key(tag, "fleeting")
		if old, exists := m.strings[fleeting]; exists {
			delete(m.strings, fleeting)
			return "GETDEL " + fleeting, harness.Bulk(old)
		}
		m.strings[fleeting] = value
		return fmt.Sprintf("SET %s %s NX", fleeting, value), ok
	}
	m.lists[list] = append(m.lists[list], value)
	return fmt.Sprintf("RPUSH %s %s", list, value), fmt.Sprintf(":%d\r\n", len(m.lists[list]))
}

func TestPipelinesStayExactWhileSlotsMove(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{})
	harness.EachTransport(t, func(t *testing.T, transport harness.Tweak) {
		cluster.Flush(t)
		proxy := cluster.Proxy(t, transport)
		clients, models := make([]*harness.Client, 4), make([]*model, 4)
		for i := range clients {
			clients[i] = proxy.Dial(t)
			models[i] = &model{client: strconv.Itoa(i), random: rand.New(rand.NewPCG(7, uint64(i))), lists: map[string][]string{}, strings: map[string]string{}}
			for _, tag := range movingTags {
				x, y := models[i].key(tag, "x"), models[i].key(tag, "y")
				models[i].strings[x], models[i].strings[y] = "0", "0"
				clients[i].Expect(fmt.Sprintf("MSET %s 0 %s 0", x, y), ok)
			}
		}

		nodes := cluster.Masters()
		asked, moved := harness.Errors(t, "ASK", nodes...), harness.Errors(t, "MOVED", nodes...)
		mover := cluster.KeepMoving(t, movingTags...)
		for mover.Moves() < 30 || harness.Errors(t, "ASK", nodes...) == asked || harness.Errors(t, "MOVED", nodes...) == moved {
			wants := make([][]string, len(clients))
			for i, client := range clients {
				var lines []string
				for range 1 + models[i].random.IntN(120) {
					line, want := models[i].next()
					lines, wants[i] = append(lines, line), append(wants[i], want)
				}
				client.Send(lines...)
			}
			for i, client := range clients {
				client.ExpectNext(wants[i]...)
			}
		}
		mover.Stop()
		for i, client := range clients {
			for list, want := range models[i].lists {
				require.Equal(t, want, client.Do("LRANGE "+list+" 0 -1").Texts())
			}
		}
		t.Logf("%d moves under %d commands", mover.Moves(), models[0].number+models[1].number+models[2].number+models[3].number)
	})
}

// halfMoved opens the migration of {b}'s slot, with {b}gone moved and {b}stays not.
func halfMoved(t *testing.T, cluster *harness.Cluster, client *harness.Client) *localcluster.Migration {
	client.Expect("MSET {b}gone old {b}stays old", ok)
	migration, err := cluster.BeginMove(t.Context(), cluster.Slot(t, "{b}"), cluster.Master(1))
	require.NoError(t, err)
	require.NoError(t, migration.MoveKeys(t.Context(), "{b}gone"))
	return migration
}

func TestRefusedWriteIsNotOvertaken(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{})
	source, target := cluster.Master(0), cluster.Master(1)
	client := cluster.Proxy(t).Dial(t)
	migration := halfMoved(t, cluster, client)
	staying := func() string { return source.Client().Get(t.Context(), "{b}stays").Val() }

	t.Run("by a write to a key that has not moved", func(t *testing.T) {
		require.NoError(t, target.Freeze())
		client.Send("SET {b}gone new", "SET {b}stays new")
		harness.Eventually(t, "the first write to be redirected", func() bool { return harness.Errors(t, "ASK", source) > 0 })
		require.Equal(t, "old", staying())
		require.NoError(t, target.Thaw())
		client.ExpectNext(ok, ok)
	})
	t.Run("ASK leaves the map alone", func(t *testing.T) {
		client.Expect("GET {b}gone", harness.Bulk("new"))
		client.Expect("GET {b}stays", harness.Bulk("new"))
		require.Zero(t, harness.Errors(t, "MOVED", source, target))
	})
	t.Run("when it names keys on both sides", func(t *testing.T) {
		refusals := func() int { return harness.Errors(t, "TRYAGAIN", source, target) }
		client.Send("GET {b}stays", "MSET {b}gone first {b}stays first", "SET {b}stays second", "GET {b}stays")
		harness.Eventually(t, "MSET to be tried several times", func() bool { return refusals() > 3 })
		require.Equal(t, "new", staying())
		require.NoError(t, migration.Finish(t.Context()))
		client.ExpectNext(harness.Bulk("new"), ok, ok, harness.Bulk("second"))
	})
}

func TestRetriesEndWithTheTimeOut(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{})
	patient := cluster.Proxy(t).Dial(t)
	halfMoved(t, cluster, patient)
	hasty := cluster.Proxy(t, func(cfg *config.Config) { cfg.Timeout = time.Second }).Dial(t)
	hasty.ExpectError("MSET {b}gone new {b}stays new", "UNAVAILABLE the keys are split")
	hasty.ExpectError("MGET {b}gone {b}stays {a}other", "UNAVAILABLE")
	hasty.ExpectError("MSET {b}gone new {b}stays new {a}other new", "UNKNOWN the command ran for some of its keys only")
	patient.Expect("GET {b}stays", harness.Bulk("old"))
}

func TestClusterDownIsWaitedOut(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{})
	client := cluster.Proxy(t).Dial(t)
	owner, slot := cluster.Master(0), cluster.Slot(t, "{b}")
	require.NoError(t, owner.Client().ClusterDelSlots(t.Context(), slot).Err())
	client.Send("INCR {b}n", "INCR {b}n", "GET {b}n")
	harness.Eventually(t, "a refusal", func() bool { return harness.Errors(t, "CLUSTERDOWN", owner) > 0 })
	require.NoError(t, owner.Client().ClusterAddSlots(t.Context(), slot).Err())
	client.ExpectNext(":1\r\n", ":2\r\n", harness.Bulk("2"))
}

func TestOneSlotPipelinesTravelInBatches(t *testing.T) {
	cluster := harness.Shared(t)
	client := cluster.Proxy(t).Dial(t)
	before := harness.Calls(t, "exec", cluster.Master(0))
	var lines, wants []string
	for i := range 1000 {
		lines, wants = append(lines, fmt.Sprintf("INCRBY {b}%d %d", i, i)), append(wants, fmt.Sprintf(":%d\r\n", i))
	}
	client.Send(append(lines, "LPUSH {b}1 x", "GET {b}2")...)
	client.ExpectNext(append(wants, "-WRONGTYPE Operation against a key holding the wrong kind of value\r\n", harness.Bulk("2"))...)
	require.InDelta(t, 50, harness.Calls(t, "exec", cluster.Master(0))-before, 49)
}
