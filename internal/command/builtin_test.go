package command

import (
	"bytes"
	"encoding/json"
	"flag"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

var update = flag.Bool("update", false, "rewrite builtin.json from the server, which must be Redis 7.0.15")

// Other versions differ in their descriptions, but must lead to the same handling.
func TestSnapshotMatchesServer(t *testing.T) {
	isSource := strings.Contains(server.Client().Info(t.Context(), "server").Val(), "redis_version:7.0.15\r")
	if *update {
		require.True(t, isSource, "set REDIS_SERVER to a Redis 7.0.15")
		require.NoError(t, os.WriteFile("builtin.json", liveSnapshot(t), 0o600))
		return
	}
	if isSource {
		require.Equal(t, string(liveSnapshot(t)), string(snapshotJSON), "run go generate")
	}
	for _, got := range live.All() {
		if want := Builtin().Lookup(callOf(got)); want != nil {
			require.Equal(t, handlingOf(want), handlingOf(got))
		}
	}
}

func handlingOf(s *Spec) Spec {
	return Spec{ID: s.ID, Name: s.Name, Shape: s.Shape, Cross: s.Cross, Merge: s.Merge, Replica: s.Replica, Reason: s.Reason}
}

func liveSnapshot(t *testing.T) []byte {
	described, err := describe(t.Context(), server.Client())
	require.NoError(t, err)
	lines := make([][]byte, len(described))
	for i, d := range described {
		lines[i], err = json.Marshal(d)
		require.NoError(t, err)
	}
	return []byte("[\n" + string(bytes.Join(lines, []byte(",\n"))) + "\n]\n")
}
