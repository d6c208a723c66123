package observe

import (
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/admin"
	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/test/harness"
)

var screenshot = flag.String("screenshot", "", "save a picture of the status page to this file, after a minute of traffic")

const markupKey = `<img src=x onerror="alert(1)">`

// keepBusy sends a shop's traffic, with one hot tag and a few errors, until the test ends.
func keepBusy(t *testing.T, proxy *harness.Proxy) {
	conn, err := net.Dial("tcp", proxy.Addr())
	require.NoError(t, err)
	var running sync.WaitGroup
	t.Cleanup(func() {
		_ = conn.Close()
		running.Wait()
	})
	running.Go(func() { _, _ = io.Copy(io.Discard, conn) })
	running.Go(func() {
		products := rand.NewZipf(rand.New(rand.NewPCG(1, 2)), 1.1, 4, 50_000)
		for pace := time.Tick(20 * time.Millisecond); ; <-pace {
			lines := []string{"INCR {sale}:views", "HGET {sale}:stock 7", "SET flags on", "GET '" + markupKey + "'"}
			for range 4 {
				lines = append(lines, "HGET {sale}:prices 7", "GET {sale}:banner")
			}
			for range 30 {
				lines = append(lines, fmt.Sprint("GET product:", products.Uint64()))
			}
			if products.Uint64() < 4 {
				lines = append(lines, "INCR flags")
			}
			if _, err := io.WriteString(conn, harness.Encode(lines...)); err != nil {
				return
			}
		}
	})
}

func TestClusterAsOnlookersSeeIt(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{Replicas: 1})
	proxy := cluster.Proxy(t, refreshOften)
	moving := cluster.Slot(t, "{c}")
	_, err := cluster.BeginMove(t.Context(), moving, cluster.Master(2))
	require.NoError(t, err)
	rangeOf := func(shard int) [2]int {
		slots := cluster.Slots(cluster.Master(shard))
		return [2]int{slots[0], slots[len(slots)-1]}
	}

	t.Run("topology", func(t *testing.T) {
		var got admin.Topology
		harness.Eventually(t, "the migration and the probes show", func() bool {
			got = topologyOf(t, proxy)
			return len(got.Migrations) > 0 && len(got.Shards[1].Replicas) == 1 && got.Shards[1].Replicas[0].Health == admin.Fit
		})
		assert.Equal(t, []admin.Migration{{Slot: moving, From: cluster.Master(1).ID(), To: cluster.Master(2).ID()}}, got.Migrations)
		for i, shard := range got.Shards {
			assert.Equal(t, [][2]int{rangeOf(i)}, shard.Slots)
			assert.Equal(t, cluster.Master(i).Addr(), shard.Master.Address)
		}
		assert.Equal(t, cluster.Replicas(1)[0].ID(), got.Shards[1].Replicas[0].ID)
		assert.Positive(t, got.Shards[1].Replicas[0].LatencySeconds)
	})

	t.Run("commands", func(t *testing.T) {
		client := proxy.Dial(t)
		var lines []string
		harness.Eventually(t, "all nodes are listed", func() bool {
			lines = client.Do("PROXY NODES").Texts()
			return len(lines) == 6
		})
		master, replica := cluster.Master(0), cluster.Replicas(0)[0]
		assert.Regexp(t, fmt.Sprintf(`^addr=%s role=master slots=0-%d health=\w+ latency_us=\d+ id=%s$`, master.Addr(), rangeOf(0)[1], master.ID()), lines[0])
		assert.Contains(t, lines[1], "addr="+replica.Addr()+" role=replica master="+master.Addr())
		assert.Equal(t, []string{replica.Addr()}, client.Do("PROXY ROUTE {b}").Field("replicas").Texts())
	})

	t.Run("page", func(t *testing.T) {
		b := startBrowser(t)
		keepBusy(t, proxy)
		b.open(proxy)
		b.await("#requests", "^[1-9]")
		b.await("#errors", "^[1-9]")
		b.await("#latency", "s$")
		b.await("#migrations", fmt.Sprintf("slot %d from %s to %s", moving, cluster.Master(1).Addr(), cluster.Master(2).Addr()))
		b.await("#nodes", cluster.Replicas(2)[0].Addr()+`\s+replica\s+ok`)
		hot := cluster.Slot(t, "{sale}")
		b.await("#hot-slots", "^"+strconv.Itoa(hot)+`\s+`+cluster.Owner(hot).Addr())
		b.await("#hot-keys", markupKey[:10])
		assert.Contains(t, b.text("#hot-keys"), markupKey)
		assert.Equal(t, "0", b.eval(`document.querySelectorAll("main img").length`))

		// shade gives a slot's strongest channel (red, green, blue) and its opacity.
		shade := func(slot int) (channel, opacity int) {
			_, err := fmt.Sscan(b.eval(fmt.Sprintf(`((canvas, slot) => {
				const at = (cell) => (cell + 0.5) * canvas.width / 256;
				const copy = new OffscreenCanvas(1, 1).getContext("2d");
				copy.drawImage(canvas, -Math.floor(at(slot %% 256)), -Math.floor(at(slot >> 8)));
				const [r, g, b, opacity] = copy.getImageData(0, 0, 1, 1).data;
				return [r, g, b].indexOf(Math.max(r, g, b)) + " " + opacity;
			})(document.getElementById("slots"), %d)`, slot)), &channel, &opacity)
			require.NoError(t, err)
			return channel, opacity
		}
		_, hottest := shade(hot)
		for shard, want := range []int{2, 1, 0} {
			channel, opacity := shade(rangeOf(shard)[1])
			assert.Equal(t, want, channel, "shard %d", shard)
			assert.Less(t, opacity, hottest)
		}
		// A canvas ignores an opacity that rounding takes beyond 1, as a rate of 169 can.
		b.eval(`import("./page/charts.js").then((charts) => window.charts = charts)`)
		harness.Eventually(t, "the charts to load", func() bool { return b.eval(`"charts" in window`) == "true" })
		assert.Equal(t, "255", b.eval(`((canvas) => {
			document.body.append(canvas);
			charts.drawSlots(canvas, { owners: Array(charts.SLOTS).fill(0), load: [0, 169], hot: [], moving: [] });
			canvas.remove();
			return canvas.getContext("2d").getImageData(Math.floor(1.5 * canvas.width / 256), 0, 1, 1).data[3];
		})(document.createElement("canvas"))`))
		if *screenshot != "" {
			time.Sleep(time.Minute)
			require.NoError(t, os.WriteFile(*screenshot, b.call("Page.captureScreenshot", `{}`).Data, 0o644))
		}
		assert.Empty(t, b.complaints)

		guarded := cluster.Proxy(t, func(cfg *config.Config) { cfg.Observe.Token = "s3cret é" })
		keepBusy(t, guarded)
		b.open(guarded)
		b.await("#keys-note", "need the token")
		b.await("#hot-slots", strconv.Itoa(hot))
		assert.NotContains(t, b.text("body"), "{sale}")
		for _, attempt := range [][3]string{{"guess", "#keys-note", "not the token"}, {"s3cret é", "#hot-keys", "sale"}} {
			b.eval(`document.getElementById("token").value = "` + attempt[0] + `", document.getElementById("unlock").requestSubmit()`)
			b.await(attempt[1], attempt[2])
		}
		require.NoError(t, guarded.Close())
		b.await("#state", "unreachable")
	})
}
