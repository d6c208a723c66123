package release

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestVersionsAreComparedAsNumbers(t *testing.T) {
	for version, want := range map[string]bool{"6.2.14": false, "7.0.15": false, "7.2.0": true, "7.10.0": true, "10.0.0": true} {
		require.Equal(t, want, Of("redis", version).WaitsForOwnWrites(), version)
	}
	require.False(t, Of("redis", "9.0.0").HasClusterDatabases())
	require.True(t, Of("valkey", "10.0.0").HasClusterDatabases())
}

func TestAValkeyThatPassesForRedisIsFoundOutOrDoubted(t *testing.T) {
	require.Equal(t, Release{Valkey: true, Major: 9, Minor: 1, Patch: 2}, Identify("redis", "7.2.4", "7.2.4", "9.1.2"))
	require.Equal(t, Release{Major: 7, Minor: 2, Patch: 4}, Identify("redis", "7.2.4", "7.2.4", ""))
	doubted := Identify("redis", "7.2.4", "", "")
	require.True(t, doubted.DropsWritesAfterScript())
	require.True(t, doubted.LogsInByCertificate())
	require.False(t, doubted.RoutesMSETEX())
}
