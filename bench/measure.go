package main

import (
	"bytes"
	"context"
	"encoding/csv"
	"errors"
	"fmt"
	"net"
	"os/exec"
	"slices"
	"strconv"
	"time"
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
		err = fill(filler.endpoint, l.data)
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
	if err := checkValues(proxy.endpoint, l); err != nil {
		return sample{}, err
	}

	warmUp := l
	warmUp.requests /= 10
	if _, err := runChecked(ctx, warmUp, p, proxy.endpoint, warmUp.arguments("")); err != nil {
		return sample{}, err
	}

	before, beforeErr := proxy.cpuTime()
	s, err := runChecked(ctx, l, p, proxy.endpoint, l.arguments(""))
	after, afterErr := proxy.cpuTime()
	s.cpuMicros = float64(after-before) / float64(time.Microsecond) / float64(l.requests)
	var memoryErr error
	s.megabytes, memoryErr = proxy.megabytes("VmHWM")
	return s, errors.Join(err, beforeErr, afterErr, memoryErr, checkValues(proxy.endpoint, l))
}

// measureDirect uses redis-benchmark's cluster mode, in which each client keeps
// to one node and {tag} stands for a hash tag of that node.
func measureDirect(ctx context.Context, l load, p peer) (sample, error) {
	to := endpoint{addr: p.nodes[0].Addr()}
	l.data.keys = min(l.data.keys, smallValues.keys/len(p.nodes))
	if !p.filled[l.data] {
		// Keys are drawn at random: with this many draws none is missed.
		const draws = 30
		filling := load{command: "SET", keys: 1, clients: len(p.nodes), pipeline: 100, requests: draws * len(p.nodes) * l.data.keys, data: l.data}
		if _, err := runLoad(ctx, to, append([]string{"--cluster"}, filling.arguments("{tag}")...)); err != nil {
			return sample{}, err
		}
		p.filled[l.data] = true
	}
	return runChecked(ctx, l, p, to, append([]string{"--cluster"}, l.arguments("{tag}")...))
}

// runChecked fails unless the nodes did the work: redis-benchmark itself stops
// at the first error reply, but would count a miss as an answer.
func runChecked(ctx context.Context, l load, p peer, to endpoint, args []string) (sample, error) {
	if l.drive != nil {
		return l.drive(l, to)
	}
	doneBefore, missesBefore := p.work(ctx)
	s, err := runLoad(ctx, to, args)
	if err != nil {
		return s, err
	}
	done, misses := p.work(ctx)
	if want := l.requests * l.keys; done-doneBefore < want || misses != missesBefore {
		return s, fmt.Errorf("the nodes served %d keys of %d, and missed %d", done-doneBefore, want, misses-missesBefore)
	}
	return s, nil
}

// work counts the keys that a peer's nodes have ever served, and missed.
func (p peer) work(ctx context.Context) (done, misses int) {
	if p.simulated != nil {
		return int(p.simulated.gets.Load()), 0
	}
	for _, node := range p.nodes {
		info := node.Client().InfoMap(ctx, "all")
		var hits, sets, missed int
		_, _ = fmt.Sscan(info.Item("Stats", "keyspace_hits"), &hits)
		_, _ = fmt.Sscan(info.Item("Stats", "keyspace_misses"), &missed)
		_, _ = fmt.Sscanf(info.Item("Commandstats", "cmdstat_set"), "calls=%d", &sets)
		done, misses = done+hits+sets, misses+missed
	}
	return done, misses
}

func runLoad(ctx context.Context, to endpoint, args []string) (sample, error) {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Minute)
	defer cancel()
	host, port, _ := net.SplitHostPort(to.addr)
	if to.caFile != "" {
		args = append([]string{"--tls", "--cacert", to.caFile}, args...)
	}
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
