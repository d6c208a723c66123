package main

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
)

// row is every peer's result at one load.
type row struct {
	load    load
	results []result
}

type result struct {
	peer    string
	samples []sample
}

// spread is one figure over all rounds.
type spread struct{ least, median, most float64 }

func (r result) of(figure func(sample) float64) spread {
	var values []float64
	for _, s := range r.samples {
		values = append(values, figure(s))
	}
	slices.Sort(values)
	last := len(values) - 1
	return spread{values[0], (values[last/2] + values[(last+1)/2]) / 2, values[last]}
}

func (r result) cpuMicros() spread { return r.of(func(s sample) float64 { return s.cpuMicros }) }

// baseline is the proxy that the others are compared with.
func (r row) baseline() result {
	for _, name := range []string{"predixy", "twemproxy"} {
		if i := slices.IndexFunc(r.results, func(res result) bool { return res.peer == name }); i >= 0 {
			return r.results[i]
		}
	}
	return r.results[0]
}

// advantage is a proxy's requests per CPU-second over the baseline's.
func (r row) advantage(res result) float64 {
	return r.baseline().cpuMicros().median / res.cpuMicros().median
}

func table(rows []row, baseline string) string {
	var text strings.Builder
	fmt.Fprintf(&text, "| Load | Through | Requests per CPU-second | × %s | CPU µs per request (range) | Requests/s | p50 ms | p99 ms | Peak MB |\n", baseline)
	text.WriteString("|---|---|--:|--:|--:|--:|--:|--:|--:|\n")
	for _, r := range rows {
		name := r.load.name
		for _, res := range r.results {
			cost, memory := "| |", ""
			if cpu := res.cpuMicros(); cpu.median > 0 {
				cost = fmt.Sprintf("%s | %.2f | %.2f (%.2f–%.2f)", thousands(1e6/cpu.median), r.advantage(res), cpu.median, cpu.least, cpu.most)
				memory = fmt.Sprintf("%.0f", res.of(func(s sample) float64 { return s.megabytes }).median)
			}
			fmt.Fprintf(&text, "| %s | %s | %s | %s | %.3f | %.3f | %s |\n", name, res.peer, cost,
				thousands(res.of(func(s sample) float64 { return s.throughput }).median),
				res.of(func(s sample) float64 { return s.p50 }).median,
				res.of(func(s sample) float64 { return s.p99 }).median, memory)
			name = ""
		}
	}
	return text.String()
}

func thousands(n float64) string {
	digits := fmt.Sprintf("%.0f", n)
	for i := len(digits) - 3; i > 0; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	return digits
}

// rewriteSection replaces what stands between a section's marks in performance.md.
func rewriteSection(docs, name, text string) error {
	path := filepath.Join(docs, "performance.md")
	page, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	start, end := "<!-- "+name+" -->\n", "<!-- /"+name+" -->"
	before, rest, _ := strings.Cut(string(page), start)
	_, after, found := strings.Cut(rest, end)
	if !found {
		return fmt.Errorf("%s has no section that ends with %s", path, end)
	}
	return os.WriteFile(path, []byte(before+start+text+end+after), 0o644)
}

var (
	cpuModel      = regexp.MustCompile(`model name\s*: (.*)`)
	serverVersion = regexp.MustCompile(`^(\w+) .*v=(\S+)`)
)

func machine(ctx context.Context) string {
	var parts []string
	cpus, _ := os.ReadFile("/proc/cpuinfo")
	if models := cpuModel.FindAllSubmatch(cpus, -1); len(models) > 0 {
		parts = append(parts, fmt.Sprintf("%d CPUs (%s)", len(models), models[0][1]))
	}
	if release, err := os.ReadFile("/proc/sys/kernel/osrelease"); err == nil {
		version, _, _ := bytes.Cut(bytes.TrimSpace(release), []byte("-"))
		parts = append(parts, "Linux "+string(version))
	}
	banner, _ := exec.CommandContext(ctx, "redis-server", "--version").Output()
	if server := serverVersion.FindSubmatch(banner); server != nil {
		parts = append(parts, fmt.Sprintf("%s %s", server[1], server[2]))
	}
	return strings.Join(append(parts, runtime.Version()), ", ")
}
