package keyscan

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
)

func page(cursor string) resp.Reply {
	return resp.Array(resp.Bulk(cursor), resp.Array(resp.Bulk("member")))
}

// step sends SSCAN behind another command, and has process answer with next.
func step(t *testing.T, given, process, next string) (sent, answered string) {
	t.Helper()
	queued := []*resp.Request{resp.Command("GET", "k"), resp.Command("SSCAN", "k", given)}
	requests, scans := UnsealAll(command.Builtin(), queued)
	require.Equal(t, given, string(queued[1].Args[2]), "the caller's requests stay as they are")
	results := SealAll(scans, resp.Array(page("7"), page(next)), process).Elements()
	require.Equal(t, page("7"), results[0], "only a scan's reply is touched")
	return string(requests[1].Args[2]), string(results[1].Elements()[0].Text())
}

func TestAScanEndsOnlyOnTheProcessThatGaveItsCursor(t *testing.T) {
	_, cursor := step(t, "0", "first", "12")

	sent, answered := step(t, cursor, "first", "0")
	assert.Equal(t, "12", sent)
	assert.Equal(t, "0", answered)

	_, answered = step(t, cursor, "second", "0")
	require.NotEqual(t, "0", answered)
	sent, _ = step(t, answered, "second", "5")
	assert.Equal(t, "0", sent, "it starts again")
}
