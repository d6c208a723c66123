package chaos

import (
	"flag"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/test/harness"
)

var (
	duration = flag.Duration("chaos.duration", 0, "how long to go on, once every kind of fault has had a round")
	seed     = flag.Uint64("chaos.seed", 1, "chooses the faults and the commands")
)

func TestChaos(t *testing.T) {
	t.Parallel()
	r := newRun(t, *seed)
	proxies := []*proxyProcess{r.lasting, r.restarted}
	before := []usage{r.lasting.settledUsage(), r.restarted.settledUsage()}

	start, rounds, faults := time.Now(), 0, faultsOf(r.cluster)
	var pending []int
	for ; !t.Failed() && (rounds < len(faults) || time.Since(start) < *duration); rounds++ {
		if len(pending) == 0 {
			pending = r.schedule.Perm(len(faults))
		}
		f := faults[pending[0]]
		pending = pending[1:]
		violations := r.round(f)
		for _, v := range violations[:min(len(violations), 5)] {
			t.Errorf("round %d (%s), one of %d: %s: %s", rounds+1, f.name, len(violations), v.kind, v.detail)
		}
	}
	t.Logf("seed %d: %d rounds in %v, of which checking took %v; the longest had %d operations",
		*seed, rounds, time.Since(start).Round(time.Second), r.checking.Round(time.Millisecond), r.longestRound)
	t.Log(tally("operations", r.operations))
	t.Log(tally("faults", r.faults))
	t.Log(tally("errors", r.errors))

	r.disconnect()
	for i, p := range proxies {
		t.Logf("%s proxy (transport %s)\nbefore: %s\nafter:  %s",
			pick(p == r.lasting, "lasting", "restarted"), p.settings.Transport, before[i], p.awaitRest(before[i]))
		p.checkOutput()
	}
}

func tally(title string, counts map[string]int) string {
	var lines strings.Builder
	total := 0
	for _, kind := range slices.Sorted(maps.Keys(counts)) {
		total += counts[kind]
		fmt.Fprintf(&lines, "\n%9d  %s", counts[kind], kind)
	}
	return fmt.Sprintf("%d %s%s", total, title, &lines)
}

// resendingUnknown is a broken retry: it takes UNKNOWN to mean "did not run".
func resendingUnknown(send sender) sender {
	return func(ops []*operation) {
		send(ops)
		ops = slices.DeleteFunc(slices.Clone(ops), func(op *operation) bool { return errorCode(op.failure) != "UNKNOWN" })
		if len(ops) > 0 {
			send(ops)
		}
	}
}

func TestCheckerCatchesABrokenRetry(t *testing.T) {
	t.Parallel()
	r := newRun(t, *seed)
	for _, c := range r.clients {
		c.send = resendingUnknown(c.send)
	}
	var violations []violation
	harness.Eventually(t, "a write to be applied twice, and caught", func() bool {
		violations = r.round(cutLinks)
		return hasKind(violations, appliedTwice)
	})
	require.False(t, hasKind(violations, crossedReply))
}
