package crossslot

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/test/harness"
)

// observe calls look over and over while writer works through lines.
func observe(t *testing.T, writer *harness.Client, lines []string, look func()) {
	t.Helper()
	writer.Send(append(lines, "SET finished 1")...)
	watcher := harness.Dial(t, writer.Conn.RemoteAddr().String())
	for watcher.Do("GET finished").Null {
		look()
	}
	for _, reply := range writer.ReadN(len(lines) + 1) {
		require.False(t, reply.IsError(), reply)
	}
}

func TestDestinationChangesInOneStepAndNoCopyIsSeen(t *testing.T) {
	cluster := harness.Shared(t)
	proxy := cluster.Proxy(t)
	writer, reader := proxy.Dial(t), proxy.Dial(t)
	writer.Pipeline("SADD a"+counted(" a%d", 200), "SADD b"+counted(" b%d", 300), "SUNIONSTORE c a")
	var lines []string
	for range 100 {
		lines = append(lines, "SUNIONSTORE c a b", "SDIFFSTORE c a b", "COPY b c REPLACE")
	}
	observe(t, writer, lines, func() {
		require.Contains(t, []int{200, 300, 500}, reader.Do("SCARD c").Int())
		require.Subset(t, []string{"a", "b", "c", "finished"}, storedKeys(t, cluster.Masters()...))
	})
}

// RQ writes a job's hash and then pushes its id, in one transaction.
func TestTransactionTakesEffectInTheOrderQueued(t *testing.T) {
	proxy := harness.Shared(t).Proxy(t, emulate)
	worker := proxy.Dial(t)
	var lines []string
	for i := range 300 {
		lines = append(lines, "MULTI", fmt.Sprintf("HSET job:%d state new", i), fmt.Sprintf("RPUSH queue job:%d", i), "EXEC")
	}
	observe(t, proxy.Dial(t), lines, func() {
		if job := worker.Do("LINDEX queue -1"); !job.Null {
			worker.Expect("HGET "+job.Text+" state", harness.Bulk("new"))
		}
	})
}
