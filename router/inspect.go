package router

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/infotext"
	"github.com/slotway/slotway/internal/resp"
)

// What SLOWLOG GET and ACL LOG give when no count is named.
const defaultLogEntries = 10

func init() {
	combineWith("info", sumInfo)
	combineWith("slowlog|get", newestSlowCommands)
	combineWith("commandlog|get", newestSlowCommands)
	combineWith("commandlog|len", sumLengths)
	combineWith("acl|log", newestDenials)
	combineWith("slowlog|len", sumLengths)
	combineWith("memory|stats", sumMemoryStats)
	combineWith("memory|doctor", textByNode)
	combineWith("memory|malloc-stats", textByNode)
}

// gathered is the nodes' replies to a command, none of them an error.
type gathered struct {
	answers  []*answer
	args     [][]byte
	protocol resp.Protocol
}

// combineWith registers a command that runs everywhere, and its way of making one reply.
func combineWith(name string, combine func(gathered) resp.Reply) {
	fanOuts[name] = func(j *Job, spec *command.Spec, request *resp.Request) resp.Reply {
		answers, failed := j.runEverywhere(spec, request)
		if failed != nil {
			return failed
		}
		return combine(gathered{answers, request.Args, j.pipeline.Identity().Protocol})
	}
}

func sumInfo(g gathered) resp.Reply {
	reports := make([]infotext.Report, len(g.answers))
	for i, a := range g.answers {
		reports[i] = infotext.Parse(string(a.reply().Text()))
	}
	return g.protocol.Verbatim(infotext.Sum(reports).String())
}

func newestSlowCommands(g gathered) resp.Reply {
	return g.newestEntries(func(entry resp.Reply) float64 {
		_, rest := resp.Cut(entry.Children())
		timestamp, _ := resp.Cut(rest)
		seconds, _ := timestamp.Int()
		return -float64(seconds)
	})
}

func newestDenials(g gathered) resp.Reply {
	if first := g.answers[0].reply(); !first.IsAggregate() {
		return first // RESET
	}
	return g.newestEntries(func(entry resp.Reply) float64 {
		age, _ := strconv.ParseFloat(string(entry.Field("age-seconds").Text()), 64)
		return age
	})
}

// newestEntries merges the nodes' logs, up to the count that was asked for.
func (g gathered) newestEntries(age func(entry resp.Reply) float64) resp.Reply {
	entries := elementsOf(g.answers)
	slices.SortStableFunc(entries, func(a, b resp.Reply) int { return cmp.Compare(age(a), age(b)) })
	count := int64(defaultLogEntries)
	if len(g.args) > 2 {
		count, _ = resp.ParseInt(g.args[2])
	}
	if count >= 0 && count < int64(len(entries)) {
		entries = entries[:count]
	}
	return resp.Array(entries...)
}

func sumMemoryStats(g gathered) resp.Reply {
	stats := make([]resp.Reply, len(g.answers))
	for i, a := range g.answers {
		stats[i] = a.reply()
	}
	return sumStatistic("", stats, g.protocol)
}

// sumStatistic combines numbers, or maps of them to any depth.
func sumStatistic(name string, values []resp.Reply, protocol resp.Protocol) resp.Reply {
	first := values[0]
	if !first.IsAggregate() {
		texts := make([]string, len(values))
		for i, value := range values {
			texts[i] = string(value.Text())
		}
		if first.Kind() == '$' {
			return resp.Bulk(infotext.Combine(name, texts))
		}
		return fmt.Appendf(nil, "%c%s\r\n", first.Kind(), infotext.Combine(name, texts))
	}
	var names []string
	byName := map[string][]resp.Reply{}
	for _, value := range values {
		pairs := value.Elements()
		for i := 1; i < len(pairs); i += 2 {
			name := string(pairs[i-1].Text())
			if byName[name] == nil {
				names = append(names, name)
			}
			byName[name] = append(byName[name], pairs[i])
		}
	}
	var pairs []resp.Reply
	for _, name := range names {
		pairs = append(pairs, resp.Bulk(name), sumStatistic(name, byName[name], protocol))
	}
	return protocol.Map(pairs...)
}

// textByNode gives reports that are meant for people one after another.
func textByNode(g gathered) resp.Reply {
	texts := make([]string, len(g.answers))
	for i, a := range g.answers {
		texts[i] = fmt.Sprintf("# %v\n%s", a.member, a.reply().Text())
	}
	return g.protocol.Verbatim(strings.Join(texts, "\n"))
}

func sumLengths(g gathered) resp.Reply { return merge(command.MergeSum, g.answers) }
