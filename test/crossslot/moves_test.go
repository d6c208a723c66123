package crossslot

import (
	"fmt"
	"net"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/test/harness"
)

const racers = 4

// race runs work at once on a client of each of several proxies.
func race(clients []*harness.Client, work func(i int, client *harness.Client)) {
	var group sync.WaitGroup
	for i, client := range clients {
		group.Go(func() { work(i, client) })
	}
	group.Wait()
}

func TestRacesHaveOneWinner(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{})
	proxies := []*harness.Proxy{cluster.Proxy(t, emulate), cluster.Proxy(t, emulate)}
	var clients []*harness.Client
	for i := range racers {
		clients = append(clients, proxies[i%2].Dial(t))
	}
	for _, state := range []string{"settled", "migrating"} {
		cluster.Flush(t)
		const elements = 120
		clients[0].Pipeline("RPUSH {a}list"+counted(" %d", elements), "SADD {a}total start")
		if state == "migrating" {
			openMigrations(t, cluster, []string{"{a}list"})
		}
		got := make([][]string, racers)
		race(clients, func(i int, client *harness.Client) {
			for reply := client.Do("RPOPLPUSH {a}list {b}list"); !reply.Null && assert.False(t, reply.IsError(), reply); {
				got[i] = append(got[i], reply.Text)
				reply = client.Do("RPOPLPUSH {a}list {b}list")
			}
		})
		want := strings.Fields(counted(" %d", elements))
		require.ElementsMatch(t, want, slices.Concat(got...), state)
		require.ElementsMatch(t, want, clients[0].Do("LRANGE {b}list 0 -1").Texts(), state)

		const rounds = 15
		for round := range rounds {
			clients[0].Pipeline("SET {a}key v", "SADD {a}set m", "DEL {a}x", "DEL {b}x", "DEL {c}x")
			for _, format := range []string{"RENAME {a}key {b}to%d", "SMOVE {a}set {c}to%d m", "MSETNX {a}x %[1]d {b}x %[1]d {c}x %[1]d"} {
				replies := make([]string, racers)
				race(clients, func(i int, client *harness.Client) { replies[i] = client.Do(fmt.Sprintf(format, i)).Text })
				losers := slices.DeleteFunc(slices.Clone(replies), func(text string) bool { return text != "0" && text != "ERR no such key" })
				require.Len(t, losers, racers-1, "%s %s: %q", state, format, replies)
			}
			require.Len(t, slices.Compact(clients[0].Do("MGET {a}x {b}x {c}x").Texts()), 1)
			// A destination that is also a source loses no update.
			race(clients, func(i int, client *harness.Client) {
				client.Do(fmt.Sprintf("SADD part%d %d", i, round*racers+i))
				assert.Positive(t, client.Do(fmt.Sprintf("SUNIONSTORE {a}total {a}total part%d", i)).Int())
				client.Do(fmt.Sprintf("DEL part%d", i))
			})
		}
		require.Equal(t, 1+rounds*racers, clients[0].Do("SCARD {a}total").Int(), state)
		require.NotContains(t, strings.Join(storedKeys(t, cluster.Masters()...), " "), "slotway")
	}
}

// stepper lets a move from {a} to {b} make one write at a time.
type stepper struct {
	t     *testing.T
	nodes []*localcluster.Node // where each write goes
	taken int
}

func newStepper(t *testing.T, cluster *harness.Cluster, shards ...int) *stepper {
	s := &stepper{t: t}
	for _, shard := range shards {
		s.nodes = append(s.nodes, cluster.Master(shard))
	}
	s.tell(0, "CLIENT", "PAUSE", "60000", "WRITE")
	return s
}

func (s *stepper) tell(step int, words ...string) {
	require.False(s.t, harness.Dial(s.t, s.nodes[step].Addr()).DoArgs(words...).IsError())
}

func (s *stepper) awaitBlocked(count int) {
	harness.Eventually(s.t, "the next write to be held, or dropped", func() bool {
		info := s.nodes[s.taken].Client().Info(s.t.Context(), "clients").Val()
		return harness.InfoFields(info)["blocked_clients"] == strconv.Itoa(count)
	})
}

// stopAfter returns when so many writes are done and the next is held.
func (s *stepper) stopAfter(writes int) {
	for s.awaitBlocked(1); s.taken < writes; s.awaitBlocked(1) {
		s.tell(s.taken+1, "CLIENT", "PAUSE", "60000", "WRITE")
		s.resume()
		s.taken++
	}
}

func (s *stepper) resume() { s.tell(s.taken, "CLIENT", "UNPAUSE") }

func startProcess(t *testing.T, cluster *harness.Cluster) (*harness.Process, *harness.Client) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	addr := listener.Addr().String()
	require.NoError(t, listener.Close())
	process := harness.Start(t, harness.Command(t, "serve", "--seeds", cluster.Seeds()[0], "--listen", addr,
		"--admin", "off", "--cross-slot", "emulate", "--timeout", "60s"))
	var conn net.Conn
	harness.Eventually(t, "the proxy to listen", func() bool {
		conn, err = net.Dial("tcp", addr)
		return err == nil
	})
	return process, harness.NewClient(t, conn)
}

// moves lists, for each kind, how docs/cross-slot.md says to give a held value back.
var moves = []struct{ kind, fill, move, recovery string }{
	{"left", "RPUSH {a}from x y", "LMOVE {a}from {b}to LEFT RIGHT", "LMOVE %s {a}from LEFT LEFT"},
	{"right", "RPUSH {a}from y x", "BRPOPLPUSH {a}from {b}to 0", "LMOVE %s {a}from RIGHT RIGHT"},
	{"member", "SADD {a}from x y", "SMOVE {a}from {b}to x", "SMOVE %s {a}from x"},
	{"key", "SET {a}from x EX 36000", "RENAME {a}from {b}to", "RENAMENX %s {a}from"},
}

// killAfter starts a move, whose writes go to shards, and kills its proxy after some of them.
func killAfter(t *testing.T, cluster *harness.Cluster, move string, writes int, shards ...int) {
	process, client := startProcess(t, cluster)
	steps := newStepper(t, cluster, shards...)
	client.Send(move)
	steps.stopAfter(writes)
	process.Signal(t, os.Kill)
	process.Wait(t)
	steps.awaitBlocked(0)
	steps.resume()
}

func TestValueSurvivesAKillAtEachStep(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{})
	survivor := cluster.Proxy(t, emulate).Dial(t)
	for _, m := range moves {
		for writes := range 3 {
			cluster.Flush(t)
			survivor.Do(m.fill)
			original := describe(survivor, "{a}from")
			killAfter(t, cluster, m.move, writes, 2, 0, 2)

			require.NotContains(t, survivor.Do("KEYS *").Raw+survivor.Do("SCAN 0 COUNT 1000").Raw, "slotway")
			held := survivor.Do("KEYS *:slotway-held:*").Texts()
			require.Equal(t, held, survivor.Do("SCAN 0 MATCH *:slotway-held:* COUNT 1000").Elems[1].Texts())
			require.Len(t, held, min(writes, 1), "%s after %d writes", m.move, writes)
			for _, key := range held {
				require.Contains(t, key, "{a}from:slotway-held:"+m.kind+":")
				require.False(t, survivor.Do(fmt.Sprintf(m.recovery, key)).IsError())
			}
			require.Equal(t, original, describe(survivor, "{a}from"))
			require.Equal(t, []string{"{a}from", "{b}to"}[:1+writes/2], storedKeys(t, cluster.Masters()...))
		}
	}
}

func TestValueSurvivesAKillAtEachStepOfAMigratingSource(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{})
	survivor := cluster.Proxy(t, emulate).Dial(t)
	slot := cluster.Slot(t, "{a}")
	for _, m := range moves {
		for writes, want := range [][]string{{"{a}from"}, {"{a}from", "held"}, {"held"}, {"held", "{b}to"}} {
			cluster.Flush(t)
			cluster.OnAll(t, fmt.Sprintf("CLUSTER SETSLOT %d STABLE", slot))
			survivor.Do(m.fill)
			_, err := cluster.BeginMove(t.Context(), slot, cluster.Master(1))
			require.NoError(t, err)
			killAfter(t, cluster, m.move, writes, 1, 2, 0, 1)

			var holders []string
			for _, key := range storedKeys(t, cluster.Masters()...) {
				if strings.Contains(describe(survivor, key), `\nx\r`) {
					holders = append(holders, regexp.MustCompile(`.*slotway-held.*`).ReplaceAllString(key, "held"))
				}
			}
			require.Equal(t, want, holders, "%s after %d writes", m.move, writes)
		}
	}
}

func TestFailedDeliveryGivesTheValueBack(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{})
	client := cluster.Proxy(t, emulate).Dial(t)
	destination := harness.Dial(t, cluster.Master(0).Addr())
	for _, m := range moves {
		for _, fault := range []struct{ cause, reply string }{
			{"HSET {b}to f v", "WRONGTYPE"}, {"CONFIG SET maxmemory 1", "OOM"}, {"CLIENT PAUSE 60000 WRITE", "UNKNOWN"},
		} {
			cluster.Flush(t)
			client.Do(m.fill)
			original := describe(client, "{a}from")
			steps := newStepper(t, cluster, 2, 0)
			client.Send(strings.Replace(m.move, "RENAME", "RENAMENX", 1))
			steps.stopAfter(0)
			require.False(t, destination.Do(fault.cause).IsError())
			steps.resume()
			if fault.reply == "UNKNOWN" {
				steps.taken++
				steps.awaitBlocked(1)
				blocked := regexp.MustCompile(`id=(\d+) .* flags=b `).FindStringSubmatch(destination.Do("CLIENT LIST").Text)
				destination.Pipeline("CLIENT KILL ID "+blocked[1], "CLIENT UNPAUSE")
			}
			if reply := client.Read(); m.kind == "key" && fault.reply == "WRONGTYPE" {
				require.Equal(t, ":0\r\n", reply.Raw)
			} else {
				require.Regexp(t, "^-"+fault.reply, reply.Raw)
			}
			destination.Pipeline("CONFIG SET maxmemory 0", "DEL {b}to")
			require.Equal(t, original, describe(client, "{a}from"))
			require.Equal(t, []string{"{a}from"}, storedKeys(t, cluster.Masters()...))
		}
	}
}

func TestMSETNXTakesBackWhatItWrote(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{})
	client := cluster.Proxy(t, emulate).Dial(t)
	last := harness.Dial(t, cluster.Master(2).Addr())
	last.Expect("CONFIG SET maxmemory 1", "+OK\r\n")
	client.ExpectError("MSETNX {a}k 1 {b}k 2 {c}k 3", "OOM")
	require.Empty(t, storedKeys(t, cluster.Masters()...))
}
