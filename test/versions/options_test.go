package versions

import (
	_ "embed"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/test/harness"
)

//go:embed testdata/options.txt
var knownOptions string

// interpreted returns the arguments, as COMMAND DOCS has them, of the commands
// that the proxy does more with than pass them to one node.
func interpreted(t *testing.T) map[string][]harness.Reply {
	t.Helper()
	server := harness.Oracle(t)
	table, err := command.Load(t.Context(), server.Client())
	require.NoError(t, err)
	client, arguments := harness.Dial(t, server.Addr()), map[string][]harness.Reply{}
	for _, spec := range table.All() {
		passedOn := spec.Cross == command.CrossNever && !spec.Cursor && (spec.Shape == command.Keyed || spec.Shape == command.AnyNode)
		refused := spec.Shape == command.Refused || spec.Container || strings.HasPrefix(spec.Name, "cluster|")
		if docs := client.Do("COMMAND DOCS " + spec.Name); len(docs.Elems) == 2 && !passedOn && !refused {
			arguments[spec.Name] = docs.Elems[1].Field("arguments").Elems
		}
	}
	require.Contains(t, arguments, "zunionstore")
	return arguments
}

func isOptional(argument harness.Reply) bool {
	return slices.Contains(argument.Field("flags").Texts(), "optional")
}

// optionsIn lists the tokens, and in lower case the optional arguments that have none.
func optionsIn(arguments []harness.Reply) (options []string) {
	for _, argument := range arguments {
		inner := optionsIn(argument.Field("arguments").Elems)
		if token := argument.Field("token").Text; token != "" {
			options = append(options, strings.ToUpper(token))
		} else if isOptional(argument) && inner == nil {
			options = append(options, strings.ReplaceAll(argument.Field("name").Text, "_", "-"))
		}
		options = append(options, inner...)
	}
	return options
}

func TestEveryOptionOfAnInterpretedCommandIsKnown(t *testing.T) {
	known := map[string][]string{}
	for line := range strings.Lines(knownOptions) {
		if words := strings.Fields(line); len(words) > 0 {
			known[words[0]] = words[1:]
		}
	}
	for name, arguments := range interpreted(t) {
		for _, option := range optionsIn(arguments) {
			if !slices.Contains(known[name], option) {
				t.Errorf("%s has the option %s: handle or refuse it, and add it to testdata/options.txt", name, option)
			}
		}
	}
}

// example makes up the arguments that a command requires. It gives two keys, in
// different slots, wherever it can.
type example struct {
	words []string
	keys  int
}

func (e *example) add(argument harness.Reply) {
	times, inner := 1, argument.Field("arguments").Elems
	if slices.Contains(argument.Field("flags").Texts(), "multiple") {
		times = 2
	}
	if token := argument.Field("token").Text; token != "" {
		e.words = append(e.words, token)
	}
	for range times {
		switch argument.Field("type").Text {
		case "key":
			e.words, e.keys = append(e.words, string(rune('a'+e.keys))), e.keys+1
		case "oneof":
			e.add(inner[0])
		case "block":
			e.addRequired(inner)
		case "pure-token":
		default:
			e.words = append(e.words, "2")
		}
	}
}

func (e *example) addRequired(arguments []harness.Reply) {
	for _, argument := range arguments {
		if !isOptional(argument) {
			e.add(argument)
		}
	}
}

func TestAnUnknownOptionIsNeverIgnored(t *testing.T) {
	proxy, oracle, refusals := harness.Shared(t).Proxy(t, emulate), harness.Oracle(t), 0
	for name, arguments := range interpreted(t) {
		e := example{words: strings.Split(name, "|")}
		e.addRequired(arguments)
		for _, option := range [][]string{{"NEWOPTION"}, {"NEWOPTION", "1"}} {
			args := slices.Concat(e.words, option)
			direct, client := harness.Dial(t, oracle.Addr()), proxy.Dial(t)
			direct.Expect("FLUSHALL", ok)
			direct.SendRaw(harness.Array(args...))
			direct.CloseWrite() // a command that blocks has accepted its arguments
			if want, _ := direct.TryRead(harness.Patience); want.IsError() {
				refusals++
				if got := client.DoArgs(args...); !got.IsError() {
					t.Errorf("%q\n    proxy: %s\none Redis: %s", args, got, want)
				}
			}
			direct.Close()
			client.Close()
		}
	}
	require.Greater(t, refusals, 100)
}
