package pubsub

import (
	"bytes"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/core"
	"github.com/slotway/slotway/router/internal/fanout"
)

func TestMonitorLineHidesPasswords(t *testing.T) {
	for line, want := range map[string]string{
		`1.0 [0 [::1]:9] "auth" "user" "secret"`:      `1.0 [0 [::1]:9] "auth" "(redacted)" "(redacted)"`,
		`1.0 [0 lua] "AUTH" "secret"`:                 `1.0 [0 lua] "AUTH" "(redacted)"`,
		`1.0 [0 h:9] "HELLO" "3" "AUTH" "u" "secret"`: ``,
		`1.0 [0 h:9] "set" "auth" "x] \"auth\""`:      `1.0 [0 h:9] "set" "auth" "x] \"auth\""`,
		`OK`:                                          ``,
	} {
		assert.Equal(t, want, string(monitorLine(resp.Status(line)).Text()))
	}
}

func FuzzMonitorLineStaysOneLine(f *testing.F) {
	f.Add(`1.0 [0 h:9] "auth" "a\" \"b"`)
	f.Add(`] "`)
	f.Fuzz(func(t *testing.T, text string) {
		if line := monitorLine(resp.Status(text)); line != nil {
			require.EqualValues(t, '+', line.Kind())
			require.Equal(t, len(line)-1, bytes.IndexByte(line, '\n'))
		}
	})
}

func TestOnlyTopicsThatMayCarryNotificationsNeedEveryMaster(t *testing.T) {
	for key, want := range map[topicKey]bool{
		{channelTopic, "news"}:               false,
		{channelTopic, "__keyevent@0__:set"}: true,
		{shardTopic, "__keyevent@0__:set"}:   false,
		{patternTopic, "news.*"}:             false,
		{patternTopic, "__key"}:              false,
		{patternTopic, "*"}:                  true,
		{patternTopic, "_[_]key?pace@0__:k"}: true,
	} {
		assert.Equal(t, want, newTopic(nil, key).nodeLocal, key.name)
	}
}

func TestEachKindOfNotificationNamesItsKey(t *testing.T) {
	const key = "a__:|b"
	for channel, payload := range map[string]string{
		"__keyspace@0__:" + key:                   "hset",
		"__keyevent@12__:hset":                    key,
		"__subkeyspace@0__:" + key:                "hset|1:f",
		"__subkeyevent@0__:hset":                  "6:" + key + "|1:f",
		"__subkeyspaceitem@0__:" + key + "\nf\ng": "hset",
		"__subkeyspaceevent@0__:hset|" + key:      "1:f",
	} {
		require.True(t, isNotificationChannel([]byte(channel)), channel)
		require.Equal(t, key, string(message{channel: []byte(channel), payload: resp.Bulk(payload)}.notifiedKey()), channel)
	}
}

func FuzzPushIsTakenApartWithinItsFrame(f *testing.F) {
	f.Add([]byte(">4\r\n$8\r\npmessage\r\n$1\r\n*\r\n$1\r\nc\r\n$0\r\n\r\n"))
	f.Add([]byte(">1\r\n|0\r\n_\r\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		frame, _ := resp.Cut(data)
		m := parseMessage(frame)
		for _, part := range [][]byte{m.verb, m.name, m.channel, m.payload} {
			require.Contains(t, string(frame), string(part))
		}
	})
}

func TestMarkersCorrectTheNodesCounts(t *testing.T) {
	node := func(connections int64, markers ...string) *fanout.Answer {
		var names []resp.Reply
		for _, marker := range markers {
			names = append(names, resp.Bulk("room"+countMark+marker))
		}
		numsub := resp.Array(resp.Bulk("room"), resp.Int(connections))
		return &fanout.Answer{Exchange: &core.Exchange{Replies: []resp.Reply{numsub, resp.Array(names...)}}}
	}
	answers := []*fanout.Answer{node(2, "subscribe:5:a"), node(1, "subscribe:0:b"), node(0, "ssubscribe:9:c")}
	require.Equal(t, []int64{6}, subscribersOf(answers, channelTopic, [][]byte{[]byte("room")}))
}
