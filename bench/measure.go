package main

import (
	"bytes"
	"context"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"net"
	"os/exec"
	"slices"
	"strconv"
	"time"

	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/internal/resp"
)

// sample is one turn. Latencies are in milliseconds; a direct connection has no
// CPU or memory of its own.
type sample struct {
	cpuMicros, throughput, p50, p99, megabytes float64
}

func measure(ctx context.Context, l load, p peer) (sample, error) {
	if p.start == nil {
		return measureDirect(ctx, l, p)
	}
	// Filling goes through a process of its own, to keep it out of the peak memory.
	if !p.filled[l.data] {
		filler, err := startProxy(ctx, p)
		if err != nil {
			return sample{}, err
		}
		err = fill(filler.addr, l.data)
		filler.stop()
		if p.filled[l.data] = true; err != nil {
			return sample{}, err
		}
	}
	proxy, err := startProxy(ctx, p)
	if err != nil {
		return sample{}, err
	}
	defer proxy.stop()
	if err := checkValues(proxy.addr, l); err != nil {
		return sample{}, err
	}

	before, beforeErr := proxy.cpuTime()
	s, err := runChecked(ctx, l, p.nodes, proxy.addr, l.arguments(""))
	after, afterErr := proxy.cpuTime()
	s.cpuMicros = float64(after-before) / float64(time.Microsecond) / float64(l.requests)
	var memoryErr error
	s.megabytes, memoryErr = proxy.peakMegabytes()
	return s, errors.Join(err, beforeErr, afterErr, memoryErr, checkValues(proxy.addr, l))
}

// measureDirect uses redis-benchmark's cluster mode, in which each client keeps
// to one node and {tag} stands for a hash tag of that node.
func measureDirect(ctx context.Context, l load, p peer) (sample, error) {
	addr := p.nodes[0].Addr()
	l.data.keys = min(l.data.keys, smallValues.keys/len(p.nodes))
	if !p.filled[l.data] {
		// Keys are drawn at random: with this many draws none is missed.
		const draws = 30
		filling := load{command: "SET", keys: 1, clients: len(p.nodes), pipeline: 100, requests: draws * len(p.nodes) * l.data.keys, data: l.data}
		if _, err := runLoad(ctx, addr, append([]string{"--cluster"}, filling.arguments("{tag}")...)); err != nil {
			return sample{}, err
		}
		p.filled[l.data] = true
	}
	return runChecked(ctx, l, p.nodes, addr, append([]string{"--cluster"}, l.arguments("{tag}")...))
}

// runChecked fails unless the nodes did the work: redis-benchmark itself stops
// at the first error reply, but would count a miss as an answer.
func runChecked(ctx context.Context, l load, nodes []*localcluster.Node, addr string, args []string) (sample, error) {
	for _, node := range nodes {
		if err := node.Client().ConfigResetStat(ctx).Err(); err != nil {
			return sample{}, err
		}
	}
	s, err := runLoad(ctx, addr, args)
	if err != nil {
		return s, err
	}
	var done, misses int
	for _, node := range nodes {
		info := node.Client().InfoMap(ctx, "all")
		var hits, sets, missed int
		_, _ = fmt.Sscan(info.Item("Stats", "keyspace_hits"), &hits)
		_, _ = fmt.Sscan(info.Item("Stats", "keyspace_misses"), &missed)
		_, _ = fmt.Sscanf(info.Item("Commandstats", "cmdstat_set"), "calls=%d", &sets)
		done, misses = done+hits+sets, misses+missed
	}
	if want := l.requests * l.keys; done < want || misses > 0 {
		return s, fmt.Errorf("the nodes served %d keys of %d, and missed %d", done, want, misses)
	}
	return s, nil
}

func runLoad(ctx context.Context, addr string, args []string) (sample, error) {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Minute)
	defer cancel()
	host, port, _ := net.SplitHostPort(addr)
	cmd := exec.CommandContext(ctx, "redis-benchmark", append([]string{"-h", host, "-p", port}, args...)...)
	var complaints bytes.Buffer
	cmd.Stderr = &complaints
	output, err := cmd.Output()
	if err != nil {
		return sample{}, fmt.Errorf("redis-benchmark: %w: %s", err, &complaints)
	}

	_, report, _ := bytes.Cut(output, []byte(`"test",`))
	reader := csv.NewReader(bytes.NewReader(append([]byte("test,"), report...)))
	lines, err := reader.ReadAll()
	if err != nil || len(lines) != 2 {
		return sample{}, fmt.Errorf("redis-benchmark printed no result: %.300s", output)
	}
	var s sample
	for column, field := range map[string]*float64{"rps": &s.throughput, "p50_latency_ms": &s.p50, "p99_latency_ms": &s.p99} {
		i := slices.Index(lines[0], column)
		if i < 0 {
			return s, fmt.Errorf("redis-benchmark printed no %s", column)
		}
		if *field, err = strconv.ParseFloat(lines[1][i], 64); err != nil {
			return s, err
		}
	}
	return s, nil
}

func (d dataset) key(i int) string { return fmt.Sprintf("%s:%012d", d.prefix, i) }

func fill(addr string, data dataset) error {
	requests := make([]*resp.Request, data.keys)
	for i := range requests {
		requests[i] = resp.Command("SET", data.key(i), data.value())
	}
	return expect(addr, requests, resp.OK)
}

// checkValues compares some replies to the load's reads with what was stored.
func checkValues(addr string, l load) error {
	want := resp.Bulk(l.data.value())
	words := []string{"GET"}
	if l.keys > 1 {
		want, words = resp.Array(slices.Repeat([]resp.Reply{want}, l.keys)...), []string{l.command}
	}
	var requests []*resp.Request
	for first := range 20 {
		for i := range l.keys {
			words = append(words[:1+i], l.data.key(first+i))
		}
		requests = append(requests, resp.Command(words...))
	}
	return expect(addr, requests, want)
}

// expect speaks plain RESP2, since not every peer survives a client library's handshake.
func expect(addr string, requests []*resp.Request, want resp.Reply) error {
	conn, err := net.Dial("tcp", addr)
	if err != nil {
		return err
	}
	defer conn.Close()
	got := make([]byte, len(want))
	for batch := range slices.Chunk(requests, 10) {
		_ = conn.SetDeadline(time.Now().Add(5 * time.Second))
		for _, request := range batch {
			if _, err := conn.Write(request.Frame); err != nil {
				return err
			}
		}
		for range batch {
			if _, err := io.ReadFull(conn, got); err != nil || !bytes.Equal(got, want) {
				return errors.Join(fmt.Errorf("got %.60q, want %.60q", got, want), err)
			}
		}
	}
	return nil
}
