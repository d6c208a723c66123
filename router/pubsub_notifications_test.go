package router

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/internal/resp"
)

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
