package blocking

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/infotext"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/outcome"
)

func FuzzTimeoutIsRefusedOrNotNegative(f *testing.F) {
	for _, text := range []string{"0", "0.001", "-0", "0x10", "1e400", "nan", "9223372036854775807"} {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		for _, unit := range []time.Duration{time.Millisecond, time.Second} {
			milliseconds, ok := parseTimeout(text, unit)
			require.True(t, !ok || milliseconds >= 0 && time.Now().UnixMilli()+milliseconds/2 > 0)
		}
	})
}

func TestATimeOutIsRewrittenInItsOwnUnit(t *testing.T) {
	for line, want := range map[string]string{"BLPOP q 5": "0.2501", "XREAD BLOCK 5000 STREAMS s 0": "250"} {
		request := resp.Command(strings.Fields(line)...)
		wait, _ := command.Builtin().Lookup(request.Args).Wait(request.Args)
		assert.Equal(t, want, string(timeLimit{Wait: wait}.within(request, 250*time.Millisecond).Args[wait.Index]))
	}
}

func TestWaitersKeepTheOrderOfTheirTicketsInEveryLine(t *testing.T) {
	var lines Lines
	arriving, list := lineName{key: "q", kind: lineKind{arriving: true}}, lineName{key: "q"}
	early, late := &waiter{}, &waiter{}
	early.nudged.Store(true) // so that no loop is needed
	late.nudged.Store(true)
	arrived := lines.join(early, arriving)
	second := lines.join(late, list)[0]
	first := lines.join(early, list)[0]
	require.Equal(t, []int{0, 1}, []int{lines.ahead(first), lines.ahead(second)})

	lines.leave(append(arrived, first)...)
	_, leads := lines.before(second)
	require.True(t, leads)
	lines.leave(second)
	require.Empty(t, lines.bySlot)
	require.False(t, lines.occupied[0].Load())
}

func TestAnUnreadableKeyIsNotTakenFrom(t *testing.T) {
	assert.EqualValues(t, 2, lengthOf(2, nil).elements())
	assert.Zero(t, lengthOf(0, outcome.Unavailable(outcome.ErrTimeout)).elements())
	assert.Zero(t, lengthOf(0, resp.Error("WRONGTYPE no list").Err()).elements())
	assert.Positive(t, lengthOf(0, resp.Error("NOPERM no llen").Err()).elements(), "the pop will tell")
}

func TestTheLeastOfEachCountAnswersForAllMasters(t *testing.T) {
	pair := func(local, replicas int64) resp.Reply { return resp.Array(resp.Int(local), resp.Int(replicas)) }
	assert.Equal(t, resp.Int(1), leastAcks(resp.Int(2), resp.Int(1)))
	assert.Equal(t, pair(0, 1), leastAcks(pair(1, 1), pair(0, 2)))
	assert.Equal(t, pair(0, 0), leastAcks(pair(1, 2), resp.Int(0)))
}

func TestOnlyOnlineReplicasThatHaveTheOffsetCount(t *testing.T) {
	info := infotext.Parse("# Replication\r\nslave0:state=online,offset=7\r\nslave1:state=online,offset=6\r\nslave2:state=wait_bgsave,offset=9\r\n")
	assert.EqualValues(t, 1, replicasAt(info, 7))
}
