package check

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/slotway/slotway/topology"
)

const (
	noShard = -1
	// maxListed keeps a fragmented shard, or a problem of every node, to a line.
	maxListed = 8
)

// problem is something wrong, and its likely fix.
type problem struct{ what, fix string }

// finding is a problem and the nodes that have it.
type finding struct {
	problem
	nodes []string
}

type report struct {
	cluster  *topology.Map          // nil if discovery failed
	exams    map[string]examination // by node ID
	findings []finding
}

// add records problems of a node or, with "", of the whole cluster.
func (r *report) add(node string, problems ...problem) {
	for _, p := range problems {
		i := slices.IndexFunc(r.findings, func(f finding) bool { return f.problem == p })
		if i < 0 {
			i, r.findings = len(r.findings), append(r.findings, finding{problem: p})
		}
		if f := &r.findings[i]; node != "" && !slices.Contains(f.nodes, node) {
			f.nodes = append(f.nodes, node)
		}
	}
}

func (r *report) String() string {
	var out strings.Builder
	out.WriteString("The settings are valid.\n")
	if r.cluster != nil {
		r.writeShards(&out)
	}
	for _, f := range r.findings {
		fmt.Fprintf(&out, "\nProblem: %s\n", printable(f.what))
		if len(f.nodes) > 0 {
			fmt.Fprintf(&out, "  At:    %s\n", printable(strings.Join(abridge(f.nodes), ", ")))
		}
		fmt.Fprintf(&out, "  Fix:   %s\n", printable(f.fix))
	}
	if len(r.findings) == 0 {
		out.WriteString("\nNo problems found.\n")
	}
	return out.String()
}

func (r *report) writeShards(out *strings.Builder) {
	server := printable(r.cluster.Server.Name + " " + r.cluster.Server.Version)
	fmt.Fprintf(out, "The cluster runs %s, with %s and %s.\n\n", server, count(len(r.cluster.Shards), "shard"), count(len(r.exams), "node"))
	rows := []string{"SLOTS\tROLE\tADDRESS\tID\tSTATE"}
	addRow := func(slots, role string, node topology.Node) {
		exam, state := r.exams[node.ID], "see below"
		if len(exam.problems) == 0 {
			state = "ok, " + exam.roundTrip.Round(10*time.Microsecond).String()
		}
		if node.Zone != "" {
			role += " in " + printable(node.Zone)
		}
		rows = append(rows, fmt.Sprintf("%s\t%s\t%s\t%.8s\t%s", slots, role, cmp.Or(node.Addr, "none"), printable(node.ID), state))
	}
	ranges := slotRanges(r.cluster)
	for i, shard := range r.cluster.Shards {
		addRow(strings.Join(ranges[i], ","), "master", shard.Master)
		for _, replica := range shard.Replicas {
			addRow("", "replica", replica)
		}
	}
	for _, spare := range r.cluster.Spare {
		addRow("none", "master", spare)
	}
	// Writing to a strings.Builder cannot fail.
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	_, _ = fmt.Fprintln(table, strings.Join(rows, "\n"))
	_ = table.Flush()
}

// slotRanges lists the slots of each shard, and of noShard.
func slotRanges(m *topology.Map) map[int][]string {
	ranges := make(map[int][]string)
	for last := 0; last < topology.Slots; last++ {
		first, shard := last, m.ShardOf(last)
		for last+1 < topology.Slots && m.ShardOf(last+1) == shard {
			last++
		}
		text := strconv.Itoa(first)
		if last > first {
			text += "-" + strconv.Itoa(last)
		}
		ranges[shard] = append(ranges[shard], text)
	}
	for shard := range ranges {
		ranges[shard] = abridge(ranges[shard])
	}
	return ranges
}

func abridge(items []string) []string {
	if len(items) <= maxListed {
		return items
	}
	return append(items[:maxListed:maxListed], fmt.Sprintf("+%d more", len(items)-maxListed))
}

func label(node topology.Node) string { return cmp.Or(node.Addr, node.ID) }

func count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return strconv.Itoa(n) + " " + noun
}

// printable keeps a server's text from steering the terminal.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if strconv.IsPrint(r) {
			return r
		}
		return '?'
	}, text)
}
