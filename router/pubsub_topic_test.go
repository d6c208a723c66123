package router

import (
	"bytes"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/internal/resp"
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
