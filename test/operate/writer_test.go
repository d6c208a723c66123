package operate

import (
	"context"
	"fmt"
	"net"
	"os"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/test/harness"
)

// writer appends 1, 2, 3… to a list. After a connection ends it sends again all
// that was not answered, so a write that ran without an answer shows up twice.
type writer struct {
	key         string
	depth       int  // writes under way at once
	streaming   bool // it sends more after each answer, and so never comes to rest
	transaction bool // each write has its own MULTI and EXEC

	answered, connections atomic.Int64
}

// writers are one of each habit, on keys that begin with prefix.
func writers(prefix string) []*writer {
	all := []*writer{{depth: 1}, {depth: 20}, {depth: 20, streaming: true}, {depth: 1, transaction: true}, {depth: 5, streaming: true, transaction: true}}
	for i, w := range all {
		w.key = fmt.Sprint(prefix, i)
	}
	return all
}

// use writes over one connection until that ends, or until ctx does and all is answered.
func (w *writer) use(ctx context.Context, t *testing.T, addr string) (fine bool) {
	conn, err := net.DialTimeout("tcp", addr, harness.Patience)
	if !assert.NoError(t, err) {
		return false
	}
	c := harness.NewClient(t, conn)
	defer c.Close()
	w.connections.Add(1)
	for sent := w.answered.Load(); ctx.Err() == nil || sent > w.answered.Load(); {
		var lines []string
		refill := ctx.Err() == nil && (w.streaming || sent == w.answered.Load())
		for refill && sent < w.answered.Load()+int64(w.depth) {
			sent++
			commands, _ := w.exchange(sent)
			lines = append(lines, commands...)
		}
		_ = c.TrySendRaw(harness.Encode(lines...)) // reading tells what became of them

		_, replies := w.exchange(w.answered.Load() + 1)
		for i, want := range replies {
			got, err := c.TryRead(harness.Patience)
			if err != nil {
				return assert.NotErrorIs(t, err, os.ErrDeadlineExceeded) &&
					assert.Empty(t, got.Raw, "half a reply") && assert.Zero(t, i, "half a transaction")
			}
			if !assert.Equal(t, want, got.Raw, w.key) {
				return false
			}
		}
		w.answered.Add(1)
		if !w.streaming && sent == w.answered.Load() {
			time.Sleep(time.Millisecond) // as an application does something between its requests
		}
	}
	return true
}

// exchange gives the commands and replies of the nth write.
func (w *writer) exchange(n int64) (commands, replies []string) {
	push, length := fmt.Sprintf("RPUSH %s %d", w.key, n), fmt.Sprintf(":%d\r\n", n)
	if w.transaction {
		return []string{"MULTI", push, "EXEC"}, []string{ok, "+QUEUED\r\n", "*1\r\n" + length}
	}
	return []string{push}, []string{length}
}

// requireExactlyItsAnswered checks the list on its node.
func (w *writer) requireExactlyItsAnswered(t *testing.T, cluster *harness.Cluster) {
	t.Helper()
	list, err := cluster.Owner(cluster.Slot(t, w.key)).Client().LRange(t.Context(), w.key, 0, -1).Result()
	require.NoError(t, err)
	require.EqualValues(t, w.answered.Load(), len(list), w.key)
	for i, element := range list {
		require.Equal(t, strconv.Itoa(i+1), element, w.key)
	}
}

// awaitProgress waits until each writer has had some more answers.
func awaitProgress(t *testing.T, all []*writer) {
	t.Helper()
	for _, w := range all {
		goal := w.answered.Load() + 50
		harness.Eventually(t, "answers for "+w.key, func() bool { return w.answered.Load() >= goal || t.Failed() })
	}
}
