package scripts

import (
	"bytes"
	"cmp"
	"slices"
	"strings"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/core"
	"github.com/slotway/slotway/router/internal/fanout"
	"github.com/slotway/slotway/router/internal/keylock"
	"github.com/slotway/slotway/router/internal/outcome"
)

var (
	functionListRequest  = resp.Command("FUNCTION", "LIST")
	functionStatsRequest = resp.Command("FUNCTION", "STATS")
	libraryNotFound      = resp.Error("ERR Library not found")
)

// Functions changes and copies the libraries, for all loops of a proxy. It does
// one thing at a time, so that it never copies a library that it is deleting,
// and all masters see its changes in one order. The zero value is ready.
type Functions struct{ lock keylock.Table }

// Change is FUNCTION LOAD, RESTORE, DELETE and FLUSH.
func (f *Functions) Change(j *core.Job, spec *command.Spec, request *resp.Request) (resp.Reply, error) {
	unlock := f.lock.Lock(j, "libraries")
	if unlock == nil {
		return nil, outcome.Unavailable(core.ErrCopyingFunctions)
	}
	defer unlock()
	if spec.Name == "function|load" || spec.Name == "function|restore" {
		// Otherwise a new master could accept what the others refuse as a clash.
		if err := fanout.AwaitMasters(j); err != nil {
			return nil, err
		}
		if masters := fanout.Masters(j.Router); !countAlike(j, masters) {
			copyLibraries(j, findMissing(j, masters))
		}
	}
	answers, err := fanout.Change(j, spec, request)
	if err != nil {
		return nil, err
	}
	lacked := func(a *fanout.Answer) bool { return bytes.Equal(a.Reply(), libraryNotFound) }
	if answers = slices.DeleteFunc(answers, lacked); len(answers) == 0 {
		return libraryNotFound.Result()
	}
	return answers[0].Reply(), fanout.FirstErr(answers)
}

// Fullest is FUNCTION LIST and DUMP. It passes over the masters that have joined without the libraries.
func Fullest(r fanout.Replies) resp.Reply {
	return slices.MaxFunc(r.Answers, func(a, b *fanout.Answer) int { return cmp.Compare(len(a.Reply()), len(b.Reply())) }).Reply()
}

// Reload is core.Features.ReloadFunction: the node lacked the function, so nothing ran, and has it now.
func (f *Functions) Reload(j *core.Job, node *backend.Node, name string, provedMissing bool) error {
	targets := []fanout.Member{{Node: node}}
	lists := func(a *fanout.Answer) bool { return listsFunction(a.Reply(), name) }
	if !provedMissing {
		if listed := askSoon(j, targets, functionListRequest); len(listed) == 0 || lists(listed[0]) {
			return core.FunctionNotFound.Err()
		}
	}
	if len(findMissing(j, targets)) > 0 {
		unlock := f.lock.Lock(j, "libraries")
		if unlock == nil {
			return outcome.Unavailable(core.ErrCopyingFunctions)
		}
		defer unlock()
		copyLibraries(j, findMissing(j, targets))
	}
	if !slices.ContainsFunc(askSoon(j, targets, functionListRequest), lists) {
		return core.FunctionNotFound.Err()
	}
	return nil
}

// Unproven reports an FCALL that slot's node may not be able to run.
func Unproven(p *core.Pipeline, slot int, spec *command.Spec, args [][]byte) bool {
	return strings.HasPrefix(spec.Name, "fcall") && !p.Router.HasFunction(linkFor(p, slot), string(args[1]))
}

// Provide copies an Unproven function ahead of a transaction, which cannot be repeated.
func (f *Functions) Provide(j *core.Job, slot int, spec *command.Spec, args [][]byte) {
	link, name := linkFor(j.Pipeline, slot), string(args[1])
	if link == nil {
		return
	}
	switch probe := j.Exchange(link, core.FunctionProbe(name, !spec.ReadOnly)); {
	case probe.Wait() != nil:
	case core.ProvesFunction(probe.Last()):
		j.Router.NoteFunction(link, name)
	case bytes.Equal(probe.Last(), core.FunctionNotFound):
		_ = f.Reload(j, link.Node(), name, true) // the FCALL gives its own error
	}
}

// linkFor is the shared link on which a script for slot would run, or nil.
func linkFor(p *core.Pipeline, slot int) *backend.Link {
	if slot == core.NoSlot {
		slot = core.KeylessScriptSlot
	}
	master, err := p.Router.Master(slot)
	if err != nil {
		return nil
	}
	return p.Profile.Link(master, false)
}

// countAlike reports that the nodes have equally many libraries and functions,
// which spares listing them all for each that is loaded.
func countAlike(j *core.Job, nodes []fanout.Member) bool {
	answers := askSoon(j, nodes, functionStatsRequest)
	differs := func(a *fanout.Answer) bool {
		return !bytes.Equal(a.Reply().Field("engines"), answers[0].Reply().Field("engines"))
	}
	return len(answers) == len(nodes) && !slices.ContainsFunc(answers, differs)
}

func listsFunction(libraries resp.Reply, name string) bool {
	return slices.ContainsFunc(libraries.Elements(), func(library resp.Reply) bool {
		return slices.ContainsFunc(library.Field("functions").Elements(), func(function resp.Reply) bool {
			return bytes.EqualFold(function.Field("name").Text(), []byte(name))
		})
	})
}

// askSoon returns the answers of those nodes that give one soon, and no error.
func askSoon(j *core.Job, nodes []fanout.Member, request *resp.Request) []*fanout.Answer {
	answers := make([]*fanout.Answer, len(nodes))
	for i, m := range nodes {
		answers[i] = fanout.Ask(j, m, request)
	}
	answered := func(a *fanout.Answer) bool { return len(a.Replies) > 0 }
	fanout.Await(j, answers, func() bool { return slices.ContainsFunc(answers, answered) })
	return slices.DeleteFunc(answers, func(a *fanout.Answer) bool { return !answered(a) || a.Reply().IsError() })
}

// libraryCopy is a library that one master has and another lacks.
type libraryCopy struct {
	name     string
	from, to fanout.Member
}

func libraryName(library resp.Reply) string { return string(library.Field("library_name").Text()) }

// findMissing compares targets with the masters that own slots.
func findMissing(j *core.Job, targets []fanout.Member) []libraryCopy {
	sources := askSoon(j, fanout.Masters(j.Router)[:len(j.Router.Cluster.Shards)], functionListRequest)
	return missingLibraries(sources, askSoon(j, targets, functionListRequest))
}

// missingLibraries takes replies to FUNCTION LIST.
func missingLibraries(sources, targets []*fanout.Answer) (copies []libraryCopy) {
	for _, target := range targets {
		has := map[string]bool{}
		for _, library := range target.Reply().Elements() {
			has[libraryName(library)] = true
		}
		for _, source := range sources {
			for _, library := range source.Reply().Elements() {
				if name := libraryName(library); !has[name] {
					has[name] = true
					copies = append(copies, libraryCopy{name, source.Member, target.Member})
				}
			}
		}
	}
	return copies
}

// copyLibraries does what it can. A failure shows in the command that needed the copy.
func copyLibraries(j *core.Job, copies []libraryCopy) {
	for _, wanted := range copies {
		source := fanout.Ask(j, wanted.from, resp.Command("FUNCTION", "LIST", "LIBRARYNAME", wanted.name, "WITHCODE"))
		if source.Wait() != nil {
			continue
		}
		for _, library := range source.Reply().Elements() {
			if libraryName(library) == wanted.name {
				_ = fanout.Ask(j, wanted.to, resp.Command("FUNCTION", "LOAD", string(library.Field("library_code").Text()))).Wait()
			}
		}
	}
}
