package main

import (
	"context"
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/internal/certs/certstest"
	"github.com/slotway/slotway/internal/localcluster"
)

func runAudit(ctx context.Context, stdin string, args ...string) (stdout, stderr string, err error) {
	var out, notes strings.Builder
	root := newRootCommand()
	root.SetArgs(append([]string{"audit"}, args...))
	root.SetIn(strings.NewReader(stdin))
	root.SetOut(&out)
	root.SetErr(&notes)
	err = root.ExecuteContext(ctx)
	return out.String(), notes.String(), err
}

func TestAuditPrintsJSON(t *testing.T) {
	out, _, err := runAudit(t.Context(), `1.5 [0 c:1] "MSET" "user:1:a" "v" "user:1:b" "v"`, "--json", "-")
	require.NoError(t, err)
	assert.JSONEq(t, `{"commands": 1, "works": true, "cross_slot": "split", "findings": [{
		"shape": "MSET", "outcome": "weakened", "needs": "split", "count": 1,
		"reason": "each slot is read or written at its own moment",
		"keys": ["user:1:a", "user:1:b"], "hash_tag": "{user:1}", "tagged_keys": ["{user:1}:a", "{user:1}:b"]}]}`, out)
}

func TestAuditExplainsMisuseWithoutShowingPasswords(t *testing.T) {
	for args, want := range map[string]string{
		"":                                     "either --redis",
		"--redis 127.0.0.1:1 file":             "either --redis",
		"redis://:hunter2@127.0.0.1:1":         "put --redis before",
		"--redis redis://:hunter2%@127.0.0.1":  "percent-encoded",
		"--redis redis://127.0.0.1:1#hunter2@": "percent-encoded",
		"--redis 127.0.0.1:1 --duration 0s":    "above zero",
		"--redis 127.0.0.1:1 --tls-ca ca.pem":  "rediss://",
		"--duration 1s file":                   "only with --redis",
		"missing.txt":                          "missing.txt",
		"-":                                    "no MONITOR lines",
	} {
		_, _, err := runAudit(t.Context(), "", strings.Fields(args)...)
		require.ErrorContains(t, err, want, args)
		assert.NotContains(t, err.Error(), "hunter2")
	}
}

func TestAuditWatchesAServerForTheDurationOverTLS(t *testing.T) {
	ca := certstest.NewCA(t)
	pair := ca.Issue(t)
	server, err := localcluster.StartStandalone(t.Context(), localcluster.Options{
		Password: "hunter2",
		TLS:      &localcluster.TLSFiles{Cert: pair.CertFile, Key: pair.KeyFile, CA: ca.File},
	})
	require.NoError(t, err)
	defer server.Close()
	t.Setenv("REDISCLI_AUTH", "hunter2")
	go keepSending(t.Context(), server.Client(), "MGET", "a", "b")

	// A loaded machine may run no command within a short watch.
	require.EventuallyWithT(t, func(c *assert.CollectT) {
		out, progress, err := runAudit(t.Context(), "", "--redis", "rediss://"+server.Addr(), "--duration", "200ms", "--json",
			"--tls-ca", ca.File, "--tls-cert", pair.CertFile, "--tls-key", pair.KeyFile)
		require.NoError(c, err)
		var report struct {
			CrossSlot string `json:"cross_slot"`
		}
		require.NoError(c, json.Unmarshal([]byte(out), &report))
		assert.Equal(c, "split", report.CrossSlot)
		assert.Contains(c, progress, "Watching: 0s of 200ms")
	}, time.Minute, time.Millisecond)
}

func keepSending(ctx context.Context, client *redis.Client, args ...any) {
	for client.Do(ctx, args...).Err() == nil {
		time.Sleep(5 * time.Millisecond)
	}
}
