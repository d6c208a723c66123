package topology

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

func TestRefreshCostsTheSameForAThousandNodes(t *testing.T) {
	for _, shards := range []int{3, 500} {
		synctest.Test(t, func(t *testing.T) {
			f := newFake(evenLayout(shards))
			w := f.watch(t, Options{})
			pester(w, 2*time.Second)
			status := w.Status()
			if len(status.Map.Shards) != shards || status.Refreshes < 20 || status.Refreshes > 21 {
				t.Errorf("%d shards after %d refreshes, want %d after one per 100 ms", len(status.Map.Shards), status.Refreshes, shards)
			}
			for _, query := range []string{"cluster slots", "cluster nodes", "cluster info"} {
				if got := f.count(query); got != int(status.Refreshes) {
					t.Errorf("%d shards: %d × %s in %d refreshes", shards, got, query, status.Refreshes)
				}
			}
			if f.count("dial") > 7 || f.count("open") > panelSize+1 || f.count("info replication") > 0 {
				t.Errorf("%d shards: too many connections, or probes: %v", shards, f.calls)
			}
		})
	}
}

func TestFrozenMasterDoesNotDelayItsSuccessor(t *testing.T) {
	for phase := time.Duration(0); phase < 400*time.Millisecond; phase += 35 * time.Millisecond {
		synctest.Test(t, func(t *testing.T) {
			f := newFake(evenLayout(3))
			w := f.watch(t, Options{})
			f.locked(func() { f.frozen["m0"] = true })
			pester(w, phase)
			f.locked(func() { f.layout = f.layout.promoted() })
			pester(w, 155*time.Millisecond)
			wantOwner(t, w, 0, "r0")
		})
	}
}

func TestAnyOneSeedWillDo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFake(evenLayout(3))
		var seeds []string
		for i := range 12 {
			seeds = append(seeds, fmt.Sprint("gone", i, ":6379"))
			f.dead[fmt.Sprint("gone", i)] = true
		}
		f.frozen["m0"] = true
		w := f.watch(t, Options{Seeds: append(seeds, "m0:6379", "r2:6379")})
		time.Sleep(minHedge + time.Millisecond)
		wantOwner(t, w, 0, "m0")
	})
}

func TestStaleNodesNeitherPinNorRewindTheMap(t *testing.T) {
	for _, nodesDenied := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			old := evenLayout(3)
			f := newFake(old)
			if nodesDenied {
				f.replies["cluster nodes"] = denied
			}
			w := f.watch(t, Options{})
			pester(w, time.Second)
			f.locked(func() {
				f.layout, f.replies["cluster info"] = old.promoted(), bulk("cluster_current_epoch:7")
				for _, stale := range []string{"m0", "r1", "r2"} {
					f.views[stale], f.replies[stale+" cluster info"] = old, bulk("cluster_current_epoch:3")
				}
			})
			pester(w, newcomerEvery+2*refreshGap)
			wantOwner(t, w, 0, "r0")

			f.locked(func() { f.changes = nil })
			pester(w, 5*time.Second)
			f.locked(func() { f.dead["r0"], f.dead["m1"], f.frozen["m2"] = true, true, true })
			pester(w, 10*time.Second)
			for _, m := range f.changes {
				if m.ownerOf(0) != "r0" {
					t.Fatalf("CLUSTER NODES denied %v: the map went back:\n%s", nodesDenied, f.logged())
				}
			}
		})
	}
}

func TestWithoutEpochsAMoveNeedsTwoWitnesses(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFake(evenLayout(3))
		f.replies["cluster nodes"], f.replies["cluster info"] = denied, denied
		w := f.watch(t, Options{})
		f.locked(func() { f.views["m0"], f.layout = f.layout, f.layout.promoted() })
		pester(w, newcomerEvery)
		for range 50 {
			wantOwner(t, w, 0, "r0")
			pester(w, refreshGap)
		}
	})
}

func TestLoneShardsDeposedMasterIsNotBelieved(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFake(evenLayout(1).promoted())
		w := f.watch(t, Options{})
		f.locked(func() { f.views["m0"], f.dead["r0"] = evenLayout(1), true })
		pester(w, 10*time.Second)
		wantOwner(t, w, 0, "r0")
	})
}

func TestSlotsReassignedAgainstTheEpochsAreFollowed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFake(evenLayout(3))
		w := f.watch(t, Options{})
		f.locked(func() {
			f.layout, f.dead["m2"], f.dead["r2"] = f.layout[:4], true, true
			f.layout[2].last = Slots - 1
		})
		time.Sleep(defaultInterval + 2*overruleAfter + maxRetryDelay)
		wantOwner(t, w, Slots-1, "m1")
	})
}

func TestUnformedNodesDoNotWipeTheMap(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFake(evenLayout(3))
		w := f.watch(t, Options{})
		first := w.Status().Map
		f.locked(func() {
			f.views["m0"] = layout{{id: "fresh", last: 100}}
			f.views["m1"] = layout{{id: "m1", last: 100, epoch: 9}}
			f.layout = nil
		})
		pester(w, 10*time.Second)
		if status := w.Status(); status.Map != first || status.LastError == nil {
			t.Errorf("error %v, log:\n%s", status.LastError, f.logged())
		}
	})
}

func TestOnlyASeedCanNameANewCluster(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFake(evenLayout(3))
		w := f.watch(t, Options{Seeds: []string{"service:6379"}})
		rebuilt := layout{{id: "new", last: Slots - 1}}
		// The old addresses now belong to strangers, but for one leftover.
		leftover := slices.Clone(f.layout)
		leftover[0].flag, leftover[2].flag = "fail?", "fail?"
		f.locked(func() { f.layout, f.views["m2"], f.dead["service"] = rebuilt, leftover, true })
		pester(w, 5*time.Second)
		wantOwner(t, w, 0, "m0")

		f.locked(func() { f.dead["service"] = false })
		pester(w, time.Second)
		wantOwner(t, w, 0, "new")
	})
}

func TestAnOutageCausesNoStorm(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFake(evenLayout(3))
		w := f.watch(t, Options{})
		setDead := func(dead bool) {
			f.locked(func() {
				for _, n := range f.layout {
					f.dead[n.id] = dead
				}
			})
		}
		setDead(true)
		pester(w, 20*time.Second)
		if dials, lines := f.count("dial"), strings.Count(f.logged(), "is unreachable: error"); dials > 20*16 || lines != 1 {
			t.Errorf("%d dials and %d warnings in 20 s:\n%s", dials, lines, f.logged())
		}
		if status := w.Status(); status.Failures == 0 || !strings.Contains(status.LastError.Error(), "connection refused") {
			t.Errorf("status = %+v", status)
		}
		setDead(false)
		time.Sleep(2 * maxRetryDelay)
		if err := w.Status().LastError; err != nil || !strings.Contains(f.logged(), "works again") {
			t.Errorf("no recovery: %v\n%s", err, f.logged())
		}
	})
}

func TestALostMajorityCausesNoStormOfDials(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFake(evenLayout(3))
		w := f.watch(t, Options{})
		f.locked(func() {
			f.layout[0].flag, f.layout[2].flag, f.dead["m0"], f.dead["m1"] = "fail?", "fail?", true, true
		})
		pester(w, 10*time.Second)
		if dials, status := f.count("dial"), w.Status(); dials > 70 || status.Failures > 0 {
			t.Errorf("%d dials in 10 s, and %d failures: %v", dials, status.Failures, status.LastError)
		}
	})
}

func TestAWrongSeedIsNamedThoughAnotherWorks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFake(evenLayout(3))
		f.replies["single cluster slots"] = "-ERR This instance has cluster support disabled\r\n"
		wantOwner(t, f.watch(t, Options{Seeds: []string{"single:6379", "m1:6379"}}), 0, "m0")
		if !strings.Contains(f.logged(), "single:6379 is not a cluster node") {
			t.Errorf("log:\n%s", f.logged())
		}
	})
}

func TestOnChangeRepeatsTheMapOnlyOnRequest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFake(evenLayout(3))
		w := f.watch(t, Options{})
		time.Sleep(3*defaultInterval + time.Second)
		w.Refresh()
		synctest.Wait()
		if len(f.changes) != 2 || f.changes[0] != f.changes[1] || w.Status().Refreshes != 5 {
			t.Errorf("%d calls after %d refreshes, want the same map twice after 5", len(f.changes), w.Status().Refreshes)
		}
	})
}

func TestAChangeIsOneLogLine(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFake(evenLayout(3))
		w := f.watch(t, Options{})
		f.locked(func() { f.layout = f.layout.promoted() })
		pester(w, time.Second)
		const want = "5461 slots moved from m0:6379 to r0:6379; m0:6379 became a master without slots; m0:6379 failed; r0:6379 became a master"
		if log := f.logged(); strings.Count(log, "topology changed") != 1 || !strings.Contains(log, want) {
			t.Errorf("log:\n%s", log)
		}
	})
}

// otherCluster has the nodes x0 and x1, which know only each other.
func (f *fakeCluster) otherCluster() layout {
	other := layout{{id: "x0", last: 99, epoch: 1}, {id: "x1", first: 100, last: Slots - 1, epoch: 2}}
	f.locked(func() { f.views["x0"], f.views["x1"] = other, other })
	return other
}

func (f *fakeCluster) setAllDead(dead bool) {
	f.locked(func() {
		for _, n := range f.layout {
			f.dead[n.id] = dead
		}
	})
}

func TestASeedThatNeverLedToThisClusterIsNotFollowed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFake(evenLayout(3))
		f.otherCluster()
		f.dead["x0"] = true
		w := f.watch(t, Options{Seeds: []string{"m0:6379", "x0:6379"}})
		f.locked(func() { f.dead["x0"] = false })
		f.setAllDead(true)
		pester(w, time.Minute)
		wantOwner(t, w, 0, "m0")
		f.setAllDead(false)
		pester(w, 5*time.Second)
		wantOwner(t, w, 0, "m0")
		require.NoError(t, w.Status().LastError)
		require.Contains(t, f.logged(), "a seed leads to another cluster, and is not followed: x0:6379")
	})
}

func TestAnAdoptedClusterIsLeftWhenTheKnownNodesReturn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFake(evenLayout(3))
		w := f.watch(t, Options{Seeds: []string{"service:6379"}})
		other := f.otherCluster()
		f.setAllDead(true)
		f.locked(func() { f.views["service"] = other })
		pester(w, 8*time.Second)
		wantOwner(t, w, 0, "x0")
		require.Regexp(t, `WARN.*rebuilt`, f.logged())
		f.setAllDead(false)
		pester(w, 8*time.Second)
		wantOwner(t, w, 0, "m0")
		pester(w, time.Minute)
		wantOwner(t, w, 0, "m0")
	})
}
