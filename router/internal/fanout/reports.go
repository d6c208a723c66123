package fanout

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/infotext"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/core"
)

// What SLOWLOG GET and ACL LOG give when no count is named.
const defaultLogEntries = 10

// Replies is what the nodes answered to a command, none of it an error.
type Replies struct {
	Answers  []*Answer
	args     [][]byte
	protocol resp.Protocol
}

// CombinedBy returns the handler of a command that runs everywhere, given its way of making one reply.
func CombinedBy(combine func(Replies) resp.Reply) core.Handler {
	return func(j *core.Job, spec *command.Spec, request *resp.Request) (resp.Reply, error) {
		answers, err := everywhere(j, spec, request)
		if err != nil {
			return nil, err
		}
		return combine(Replies{answers, request.Args, j.Protocol()}), nil
	}
}

// SumInfo adds up INFO.
func SumInfo(r Replies) resp.Reply {
	reports := make([]infotext.Report, len(r.Answers))
	for i, a := range r.Answers {
		reports[i] = infotext.Parse(string(a.Reply().Text()))
	}
	return r.protocol.Verbatim(infotext.Sum(reports).String())
}

// NewestSlowCommands merges slow logs.
func NewestSlowCommands(r Replies) resp.Reply {
	return r.newestEntries(func(entry resp.Reply) float64 {
		_, rest := resp.Cut(entry.Children())
		timestamp, _ := resp.Cut(rest)
		seconds, _ := timestamp.Int()
		return -float64(seconds)
	})
}

// NewestDenials merges ACL logs.
func NewestDenials(r Replies) resp.Reply {
	if first := r.Answers[0].Reply(); !first.IsAggregate() {
		return first // RESET
	}
	return r.newestEntries(func(entry resp.Reply) float64 {
		age, _ := strconv.ParseFloat(string(entry.Field("age-seconds").Text()), 64)
		return age
	})
}

// newestEntries merges the nodes' logs, up to the count that was asked for.
func (r Replies) newestEntries(age func(entry resp.Reply) float64) resp.Reply {
	entries := Elements(r.Answers)
	slices.SortStableFunc(entries, func(a, b resp.Reply) int { return cmp.Compare(age(a), age(b)) })
	count := int64(defaultLogEntries)
	if len(r.args) > 2 {
		count, _ = resp.ParseInt(r.args[2])
	}
	if count >= 0 && count < int64(len(entries)) {
		entries = entries[:count]
	}
	return resp.Array(entries...)
}

// SumMemoryStats adds up MEMORY STATS.
func SumMemoryStats(r Replies) resp.Reply {
	stats := make([]resp.Reply, len(r.Answers))
	for i, a := range r.Answers {
		stats[i] = a.Reply()
	}
	return sumStatistic("", stats, r.protocol)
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

// TextByNode gives reports that are meant for people one after another.
func TextByNode(r Replies) resp.Reply {
	texts := make([]string, len(r.Answers))
	for i, a := range r.Answers {
		texts[i] = fmt.Sprintf("# %v\n%s", a.Member, a.Reply().Text())
	}
	return r.protocol.Verbatim(strings.Join(texts, "\n"))
}

// SumLengths adds up the lengths of logs.
func SumLengths(r Replies) resp.Reply { return merge(command.MergeSum, r.Answers) }
