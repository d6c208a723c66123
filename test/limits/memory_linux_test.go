package limits

import (
	"bufio"
	"context"
	"errors"
	"flag"
	"fmt"
	"hash/crc32"
	"io"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/test/harness"
)

var hugeValue = flag.Int("limits.value", 64, "megabytes in the larger of the two values that TestMemory stores")

// Each scenario has a proxy of its own. The loads take turns, and then all wait
// together for their memory to come back.
func TestMemory(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{})
	huge := *hugeValue * mb
	for _, scenario := range []struct {
		name string
		load func(*testing.T, process)
		peak int
	}{
		{"announced sizes", announceSizes, settledMemory},
		{"3000 GETs of 1 MB never read", neverRead(3000, mb), 600 * mb},
		{"100000 GETs of 64 KB never read", neverRead(100_000, 64*kb), 100 * mb},
		{"400000 commands before reading", writeBeforeReading, 100 * mb},
		{"stalled subscriber", publishPastAStalledSubscriber, 150 * mb},
		{fmt.Sprintf("value of %d MB", huge/4/mb), setAndGet(huge / 4), settledMemory + 7*huge/4},
		{fmt.Sprintf("value of %d MB", huge/mb), setAndGet(huge), settledMemory + 7*huge},
		{"MGET of 250000 keys", getMany(250_000), settledMemory + 300*250_000},
		{"MGET of 1000000 keys", getMany(1_000_000), settledMemory + 300*1_000_000},
	} {
		t.Run(scenario.name, func(t *testing.T) {
			proxy := serve(t, cluster)
			proxy.dial(t).Expect("MSET {a} 1 {b} 2 {c} 3", ok)
			began := time.Now()
			finish := keepWriting(t, proxy.dial(t))
			scenario.load(t, proxy)
			t.Logf("took %v; a neighbour's longest wait was %v", time.Since(began).Round(10*time.Millisecond), finish().Round(time.Millisecond))
			t.Parallel()
			proxy.settle(t, scenario.peak)
		})
	}
}

// keepWriting sends a write every 10 ms to the node that holds the large values.
// finish requires that each succeeded, and returns the longest round trip.
func keepWriting(t *testing.T, client *harness.Client) (finish func() time.Duration) {
	ctx, stop := context.WithCancel(t.Context())
	failure := make(chan error, 1)
	var longest time.Duration
	go func() {
		var err error
		for pace := time.Tick(10 * time.Millisecond); err == nil && ctx.Err() == nil; <-pace {
			sent := time.Now()
			_ = client.TrySendRaw("SET {b}neighbour 1\r\n") // the read fails too
			if reply, broken := client.TryRead(transferPatience); reply.Raw != ok {
				err = errors.Join(fmt.Errorf("the neighbour got %s", reply), broken)
			}
			longest = max(longest, time.Since(sent))
		}
		failure <- err
	}()
	return func() time.Duration {
		stop()
		require.NoError(t, <-failure)
		return longest
	}
}

func announceSizes(t *testing.T, proxy process) {
	reserved := proxy.memory(t, "VmData")
	for range 50 {
		for _, announcement := range []string{unfinished(4 * kb), "*2147483647\r\n$4\r\nMGET\r\n"} {
			client := proxy.dial(t)
			client.SendRaw("PING\r\n" + announcement)
			client.ExpectNext(pong)
		}
	}
	require.Less(t, proxy.memory(t, "VmData")-reserved, 256*mb, "not even address space")
}

func neverRead(count, size int) func(*testing.T, process) {
	return func(t *testing.T, proxy process) {
		stalled, other := proxy.dial(t), proxy.dial(t)
		store(t, other, "{b}unread", size)
		stalled.SendRaw(strings.Repeat(harness.Encode("GET {b}unread"), count))
		// The proxy has stopped fetching once many round trips on the same link pass without a GET.
		gets := func() string { return harness.InfoFields(other.Do("INFO commandstats").Text)["cmdstat_get"] }
		harness.Eventually(t, "the GETs to level off", func() bool {
			before := gets()
			for range 100 {
				other.Expect("SET {b}other 1", ok)
			}
			return before != "" && gets() == before
		})
		for range 50 {
			require.Len(t, stalled.Read().Text, size, "it was paused, not closed")
		}
		stalled.Close()
	}
}

func writeBeforeReading(t *testing.T, proxy process) {
	const count = 400_000
	text := filler(100) // so that the replies overflow the kernel's buffers
	client := proxy.dial(t)
	require.Equal(t, ok, client.DoArgs("SET", "{c}text", text).Raw)
	client.SendRaw(strings.Repeat(harness.Encode("INCR {a}count", "GET {c}text"), count/2) + "QUIT\r\n")
	var want strings.Builder
	for i := range count / 2 {
		want.WriteString(":" + strconv.Itoa(i+1) + "\r\n" + harness.Bulk(text))
	}
	require.True(t, client.ReadUntilClosed() == want.String()+ok, "the replies differ")
}

func publishPastAStalledSubscriber(t *testing.T, proxy process) {
	stalled, reading, publisher := proxy.dial(t), proxy.dial(t), proxy.dial(t)
	stalled.Do("SUBSCRIBE news")
	reading.Do("SUBSCRIBE news")
	const messages = 200
	publish := harness.Array("PUBLISH", "news", filler(mb))
	for range messages {
		publisher.SendRaw(publish)
		require.Positive(t, publisher.Read().Int())
		require.Len(t, reading.Read().Elems[2].Text, mb)
	}
	require.Less(t, len(stalled.ReadUntilClosed()), 32*mb)
	proxy.Await(t, "limits.subscriber_backlog")
}

// setAndGet streams the value, so that the test does not hold it.
func setAndGet(size int) func(*testing.T, process) {
	return func(t *testing.T, proxy process) {
		client := proxy.dial(t)
		block := make([]byte, mb)
		_, _ = rand.NewChaCha8([32]byte{}).Read(block) // it never fails
		sent, received := crc32.NewIEEE(), crc32.NewIEEE()
		header := fmt.Sprintf("$%d\r\n", size)
		client.SendRaw("*3\r\n$3\r\nSET\r\n$7\r\n{b}huge\r\n" + header)
		for i := range size / mb {
			block[0] = byte(i)
			client.SendRaw(string(block))
			sent.Write(block)
		}
		client.SendRaw("\r\n")
		stored, err := client.TryRead(transferPatience)
		require.NoError(t, err)
		require.Equal(t, ok, stored.Raw)

		client.Send("GET {b}huge")
		require.NoError(t, client.Conn.SetReadDeadline(time.Now().Add(transferPatience)))
		in := bufio.NewReaderSize(client.Conn, mb)
		line, err := in.ReadString('\n')
		require.NoError(t, err)
		require.Equal(t, header, line)
		_, err = io.CopyN(received, in, int64(size))
		require.NoError(t, err)
		require.Equal(t, sent.Sum32(), received.Sum32())
		proxy.dial(t).Expect("DEL {b}huge", ":1\r\n")
	}
}

func getMany(count int) func(*testing.T, process) {
	return func(t *testing.T, proxy process) {
		const oneIn = 1000
		client := proxy.dial(t)
		keys, present := []string{"MGET"}, []string{"MSET"}
		var want strings.Builder
		fmt.Fprintf(&want, "*%d\r\n", count)
		for i := range count {
			key := "key:" + strconv.Itoa(i)
			if keys = append(keys, key); i%oneIn == 0 {
				present = append(present, key, key)
				want.WriteString(harness.Bulk(key))
			} else {
				want.WriteString("$-1\r\n")
			}
		}
		require.Equal(t, ok, client.DoArgs(present...).Raw)
		client.SendRaw(harness.Array(keys...))
		require.NoError(t, client.Conn.SetReadDeadline(time.Now().Add(harness.Patience)))
		got := make([]byte, want.Len())
		_, err := io.ReadFull(client.Conn, got)
		require.NoError(t, err)
		require.True(t, string(got) == want.String(), "the reply differs")
	}
}
