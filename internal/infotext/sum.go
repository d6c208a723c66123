package infotext

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// Numbers are added, except in the fields that these name.
var (
	greatest = regexp.MustCompile(`^(loading|async_loading|aof_enabled|aof_rewrite_scheduled|aof_pending_rewrite|` +
		`number_of_(cached_scripts|functions|libraries)|` +
		`tracking_total_prefixes|io_threads_active|active_defrag_running|latest_fork_usec|p[0-9.]+|current_.*_time|.*_in_progress|.*_time_sec|.*_max)$`)
	averaged = regexp.MustCompile(`(_ratio|_perc|percentage|fragmentation|\.ratio|bytes-per-key|_duration_usec)$`)
	// clusterOnly counts what a standalone server's clients never cause.
	clusterOnly = regexp.MustCompile(`^(errorstat_(MOVED|ASK|TRYAGAIN)|(cmdstat|latency_percentiles_usec)_(asking|cluster(\|.*)?))$`)
)

// Sum makes one server's report out of several masters'.
func Sum(reports []Report) Report {
	var sum Report
	for _, first := range reports[0] {
		if first.Name == "Modules" { // repeats one name, and counts nothing
			sum = append(sum, first)
			continue
		}
		var lists [][]Field
		for _, report := range reports {
			if i := slices.IndexFunc(report, func(s Section) bool { return s.Name == first.Name }); i >= 0 {
				lists = append(lists, report[i].Fields)
			}
		}
		fields := slices.DeleteFunc(sumFields(lists), func(f Field) bool { return clusterOnly.MatchString(f.Name) })
		sum = append(sum, Section{first.Name, fields})
	}
	return sum
}

// sumFields keeps every field that any list has, in the order first seen.
func sumFields(lists [][]Field) []Field {
	var sum []Field
	values := map[string][]string{}
	for _, field := range slices.Concat(lists...) {
		if values[field.Name] == nil {
			sum = append(sum, field)
		}
		values[field.Name] = append(values[field.Name], field.Value)
	}
	for i, field := range sum {
		sum[i].Value = Combine(field.Name, values[field.Name])
	}
	number := func(fields []Field, name string) float64 {
		n, _ := strconv.ParseFloat(valueIn(fields, name), 64)
		return n
	}
	for i, field := range sum {
		switch base, human := strings.CutSuffix(field.Name, "_human"); {
		case human && values[base] != nil:
			sum[i].Value = humanBytes(number(sum, base))
		case field.Name == "usec_per_call":
			sum[i].Value = fmt.Sprintf("%.2f", number(sum, "usec")/max(number(sum, "calls"), 1))
		case field.Name == "avg_ttl":
			var total float64
			for _, list := range lists {
				total += number(list, "avg_ttl") * number(list, "expires")
			}
			sum[i].Value = fmt.Sprintf("%.0f", total/max(number(sum, "expires"), 1))
		}
	}
	return sum
}

// Combine gives the one value that stands for several nodes' values of a field.
func Combine(name string, values []string) string {
	switch {
	case len(values) == 1:
		return values[0]
	case name == "maxmemory" && slices.Contains(values, "0"):
		return "0" // no limit
	case name == "maxmemory_policy":
		return firstOtherThan("noeviction", values) // job queues ask in order to warn of eviction
	case strings.HasSuffix(name, "_status"):
		return firstOtherThan("ok", values)
	case strings.Contains(values[0], "="):
		return combineLists(values)
	}
	return combineNumbers(name, values)
}

func firstOtherThan(usual string, values []string) string {
	return values[max(slices.IndexFunc(values, func(value string) bool { return value != usual }), 0)]
}

// combineLists takes values like "keys=1,expires=0".
func combineLists(values []string) string {
	lists := make([][]Field, len(values))
	for i, value := range values {
		for pair := range strings.SplitSeq(value, ",") {
			name, value, _ := strings.Cut(pair, "=")
			lists[i] = append(lists[i], Field{name, value})
		}
	}
	var pairs []string
	for _, field := range sumFields(lists) {
		pairs = append(pairs, field.Name+"="+field.Value)
	}
	return strings.Join(pairs, ",")
}

// combineNumbers keeps the values' format. Of values that are not numbers, it gives the first.
func combineNumbers(name string, values []string) string {
	numbers := make([]float64, len(values))
	var result float64
	var decimals int
	for i, value := range values {
		value = strings.TrimSuffix(value, "%")
		var err error
		if numbers[i], err = strconv.ParseFloat(value, 64); err != nil {
			return values[0]
		}
		_, fraction, _ := strings.Cut(value, ".")
		result, decimals = result+numbers[i], max(decimals, len(fraction))
	}
	switch {
	case name == "rdb_last_save_time":
		result = slices.Min(numbers)
	case greatest.MatchString(name):
		result = slices.Max(numbers)
	case averaged.MatchString(name):
		result /= float64(len(numbers))
	}
	text := strconv.FormatFloat(result, 'f', decimals, 64)
	if strings.HasSuffix(values[0], "%") {
		text += "%"
	}
	return text
}

// humanBytes writes a size as Redis does.
func humanBytes(size float64) string {
	const step, units = 1024, "KMGTP"
	if size < step {
		return fmt.Sprintf("%.0fB", size)
	}
	unit := 0
	for size /= step; size >= step && unit+1 < len(units); size /= step {
		unit++
	}
	return fmt.Sprintf("%.2f%c", size, units[unit])
}
