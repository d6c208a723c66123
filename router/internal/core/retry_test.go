package core

import (
	"fmt"
	"maps"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/reactor"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/outcome"
	"github.com/slotway/slotway/topology"
)

// inJob runs test as a job, on a simulated clock.
func inJob(t *testing.T, test func(*testing.T, *Job)) {
	synctest.Test(t, func(t *testing.T) {
		time.Sleep(time.Second - reactor.Clock(time.Now()))
		loop, err := reactor.New(false, func(err error) { t.Error(err) })
		require.NoError(t, err)
		settings, done := config.Default(), make(chan struct{})
		watcher := topology.NewWatcher(topology.Options{Log: hclog.NewNullLogger()})
		r := New(loop, backend.NewPool(t.Context(), loop, backend.Options{}), watcher, &Shared{}, &settings)
		r.Background(backend.Identity{}, func(j *Job) { test(t, j) }, func() { close(done) })
		go loop.Run()
		<-done
		loop.Stop()
	})
}

func TestRetryGivesUpAtTheDeadlineWithTheLastCause(t *testing.T) {
	inJob(t, func(t *testing.T, j *Job) {
		pauses, last := map[time.Duration]bool{}, j.Now()
		err := j.Retry(func() error {
			pauses[j.Now()-last], last = true, j.Now()
			return outcome.ErrDemoted
		})
		assert.Equal(t, outcome.Unavailable(outcome.ErrDemoted), err)
		assert.InDelta(t, j.Deadline, j.Now(), 1)
		assert.LessOrEqual(t, slices.Max(slices.Collect(maps.Keys(pauses))), maxBackoff)
		assert.Greater(t, len(pauses), 100, "the pauses vary")
	})
}

func TestRetryEndsAtOnceWhereWaitingWouldNotHelp(t *testing.T) {
	inJob(t, func(t *testing.T, j *Job) {
		start := j.Now()
		for cause, want := range map[error]error{
			&backend.RejectedError{Reply: resp.WrongPass}: resp.WrongPass.Err(),
			resp.SyntaxError.Err():                        resp.SyntaxError.Err(),
			outcome.Unknown(outcome.ErrLinkClosed):        outcome.Unknown(outcome.ErrLinkClosed),
		} {
			assert.Equal(t, want, j.Retry(func() error { return cause }))
		}
		assert.Equal(t, start, j.Now())
	})
}

func TestRetryWaitsBrieflyForALease(t *testing.T) {
	inJob(t, func(t *testing.T, j *Job) {
		start := j.Now()
		nested := func() error { return j.Retry(func() error { return backend.ErrNoLease }) }
		assert.Equal(t, outcome.Unavailable(backend.ErrNoLease), j.Retry(nested))
		assert.InDelta(t, leasePatience+maxBackoff/2, j.Now()-start, float64(maxBackoff/2))
	})
}

func TestACleanUpGoesOnThoughItsClientHasLeftAndLeasesAreShort(t *testing.T) {
	inJob(t, func(t *testing.T, j *Job) {
		j.MarkBlocked()
		j.ClientLeft()
		attempts := 0
		assert.NoError(t, j.Retry(func() error {
			if attempts++; attempts < 5 {
				return Refusal{Cause: backend.ErrNoLease, Wait: true}
			}
			return nil
		}))
	})
}

func TestFollowGoesWhereAnAskPointsForOneAttempt(t *testing.T) {
	inJob(t, func(t *testing.T, j *Job) {
		start, replies := j.Now(), []string{"ASK 7 target:1", "MOVED 7 owner:1", "ERR its own"}
		j.Router.Cluster, j.Router.owners[7] = &topology.Map{}, &shard{master: j.Router.Pool.Node("source:1")}
		var visits []string
		err := j.Follow(7, func(a *Attempt) error {
			node, _ := a.Node()
			visits = append(visits, fmt.Sprint(node.Addr, " ", len(a.Prefix())))
			return a.Check(resp.Error(replies[len(visits)-1]))
		})
		assert.Equal(t, []string{"source:1 0", "target:1 1", "owner:1 0"}, visits)
		assert.EqualError(t, err, "ERR its own")
		assert.Equal(t, start, j.Now())
	})
}

func TestCancelEndsTheRetriesOfAGroup(t *testing.T) {
	inJob(t, func(t *testing.T, j *Job) {
		outcomes := make([]error, 3)
		g := j.Go(len(outcomes), func(j *Job, i int) { outcomes[i] = j.Retry(func() error { return outcome.ErrDemoted }) })
		assert.False(t, j.Task.WaitUntil(j.Now()+time.Second, g.Done))
		g.Cancel()
		g.Wait()
		assert.Equal(t, slices.Repeat([]error{outcome.Unavailable(outcome.ErrDemoted)}, 3), outcomes)
		assert.Less(t, j.Now(), j.Deadline)
	})
}
