package topology

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"
)

func masterInfo(stream string, offset int) string {
	return bulk(fmt.Sprintf("role:master\r\nmaster_replid:%s\r\nmaster_repl_offset:%d\r\n", stream, offset))
}

func replicaInfo(link, stream string, offset int) string {
	return bulk(fmt.Sprintf("role:slave\r\nmaster_link_status:%s\r\nmaster_replid:%s\r\nslave_repl_offset:%d\r\n", link, stream, offset))
}

// probedFake has a healthy first shard, which is being probed.
func probedFake(t *testing.T) (*fakeCluster, *Watcher) {
	t.Helper()
	f := newFake(evenLayout(3))
	f.replies["m0 info replication"], f.replies["r0 info replication"] = masterInfo("a", 10), replicaInfo("up", "a", 10)
	f.replies["r0 info server"] = bulk("availability_zone:north\r\n")
	w := f.watch(t, Options{})
	w.Health("r0")
	synctest.Wait()
	if got := w.Health("r0"); !got.Serving || !got.CaughtUp.Equal(time.Now()) || !w.Health("m0").Serving {
		t.Fatalf("health = %+v right after the first call", got)
	}
	return f, w
}

func TestOnlyWantedShardsAreProbed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f, w := probedFake(t)
		time.Sleep(2*probeFor + time.Second)
		probes := f.count("info replication")
		if want := 2 * int(probeFor/probeEvery); probes < want || probes > want+6 || f.count("open") > panelSize+1 {
			t.Errorf("%d probes, want about %d; %d connections", probes, want, f.count("open"))
		}
		if got := w.Health("r0"); got != (Health{}) {
			t.Errorf("health = %+v after probing had stopped", got)
		}
		if synctest.Wait(); !w.Health("r0").Serving {
			t.Error("probing did not resume")
		}
		if zone := w.Status().Map.Shards[0].Replicas[0].Zone; zone != "north" {
			t.Errorf("zone = %q", zone)
		}
	})
}

func TestCaughtUpStopsAtTheWriteThatIsMissing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f, w := probedFake(t)
		for _, offset := range []int{20, 30} {
			time.Sleep(time.Second + time.Millisecond)
			written := time.Now()
			f.locked(func() { f.replies["m0 info replication"] = masterInfo("a", offset) })
			time.Sleep(time.Second)
			f.locked(func() { f.replies["r0 info replication"] = replicaInfo("up", "a", offset-1) })
			time.Sleep(time.Second)
			if got := w.Health("r0"); !got.Serving || got.CaughtUp.After(written) || written.Sub(got.CaughtUp) > probeEvery {
				t.Errorf("health = %+v for a write at %v", got, written)
			}
		}
	})
}

func TestUnfitReplicasAreNotServing(t *testing.T) {
	reply := func(command, text string) func(*fakeCluster) {
		return func(f *fakeCluster) { f.replies[command] = text }
	}
	for name, fault := range map[string]func(*fakeCluster){
		"link down":      reply("r0 info replication", replicaInfo("down", "a", 10)),
		"another master": reply("r0 info replication", replicaInfo("up", "b", 10)),
		"promoted":       reply("r0 info replication", masterInfo("b", 10)),
		"loading":        reply("r0 info persistence", bulk("loading:1")),
		"INFO denied":    reply("r0 info replication", denied),
		"frozen":         func(f *fakeCluster) { f.frozen["r0"] = true },
		"dead":           func(f *fakeCluster) { f.dead["r0"] = true },
	} {
		synctest.Test(t, func(t *testing.T) {
			f, w := probedFake(t)
			f.locked(func() { fault(f) })
			time.Sleep(time.Second + time.Millisecond)
			if master := w.Health("m0"); w.Health("r0").Serving || !master.Serving || time.Since(master.CaughtUp) > probeEvery {
				t.Errorf("%s: replica %+v, master %+v", name, w.Health("r0"), master)
			}
		})
	}
}

func TestFrozenMasterDoesNotDelayItsReplicasProbe(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f, w := probedFake(t)
		f.locked(func() { f.frozen["m0"], f.replies["r0 info replication"] = true, replicaInfo("down", "a", 10) })
		time.Sleep(probeEvery + masterLead + time.Millisecond)
		if w.Health("r0").Serving {
			t.Error("the replica was not probed")
		}
	})
}

func TestProbesOfALargeClusterAreRationed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFake(evenLayout(500))
		f.replies["info replication"] = masterInfo("a", 1)
		for i := range 500 {
			f.replies[fmt.Sprint("r", i, " info replication")] = replicaInfo("up", "a", 1)
		}
		w := f.watch(t, Options{ProbeAll: true})
		time.Sleep(6 * time.Second)
		if probes := f.count("info replication"); probes > 6*probesPerSecond+probeBurst {
			t.Errorf("%d probes in 6 s", probes)
		}
		for node := range w.Status().Map.nodes() {
			if !w.Health(node.ID).Serving {
				t.Fatalf("%s was not probed", node.ID)
			}
		}
	})
}

func TestHotPathsDoNotAllocate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, w := probedFake(t)
		key := []byte("user:{1000}:name")
		if n := testing.AllocsPerRun(1000, func() {
			w.Health("r0")
			w.Status().Map.ShardOf(Slot(key))
			w.Refresh()
		}); n != 0 {
			t.Errorf("%v allocations", n)
		}
	})
}

func TestOnlyAReplicaThatWasJustCutOffStandsIn(t *testing.T) {
	for _, c := range []struct {
		downSince, masterOffset int
		want                    bool
	}{{3, 10, true}, {3, 99, false}, {3600, 10, false}, {-1, 10, false}} {
		synctest.Test(t, func(t *testing.T) {
			f, w := probedFake(t)
			f.locked(func() {
				f.replies["m0 info replication"] = masterInfo("a", c.masterOffset)
				f.replies["r0 info replication"] = replicaInfo(fmt.Sprint("down\r\nmaster_link_down_since_seconds:", c.downSince), "a", 10)
			})
			time.Sleep(3 * time.Second)
			if got := w.Health("r0"); got.Orphaned != c.want {
				t.Errorf("%+v: %+v", c, got)
			}
		})
	}
}
