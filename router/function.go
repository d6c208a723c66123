package router

import (
	"bytes"
	"cmp"
	"errors"
	"maps"
	"slices"
	"strings"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
)

var (
	functionListRequest  = resp.Command("FUNCTION", "LIST")
	functionStatsRequest = resp.Command("FUNCTION", "STATS")
	functionNotFound     = resp.Error("ERR Function not found")
	libraryNotFound      = resp.Error("ERR Library not found")

	errCopyingFunctions = errors.New("the node's functions are being brought up to date")
)

func init() {
	for _, name := range []string{"function|load", "function|restore", "function|delete", "function|flush"} {
		fanOuts[name] = (*Job).changeFunctions
	}
	combineWith("function|list", fullestReply)
	combineWith("function|dump", fullestReply)
}

// fullestReply passes over the masters that have joined without the libraries.
func fullestReply(g gathered) resp.Reply {
	return slices.MaxFunc(g.answers, func(a, b *answer) int { return cmp.Compare(len(a.reply()), len(b.reply())) }).reply()
}

// lockFunctions keeps this proxy from copying a library that it is deleting,
// and has all masters see its changes in one order.
func (j *Job) lockFunctions() (unlock func()) {
	busy := &j.router.shared.functionsBusy
	for attempts := 0; !busy.CompareAndSwap(false, true); attempts++ {
		if !j.pause(attempts) {
			return nil
		}
	}
	return func() { busy.Store(false) }
}

func (j *Job) changeFunctions(spec *command.Spec, request *resp.Request) resp.Reply {
	unlock := j.lockFunctions()
	if unlock == nil {
		return unavailable(errCopyingFunctions)
	}
	defer unlock()
	if spec.Name == "function|load" || spec.Name == "function|restore" {
		// Otherwise a new master could accept what the others refuse as a clash.
		if _, failed := j.survey(everyMaster); failed != nil {
			return failed
		}
		if masters := j.router.members(everyMaster); !j.countAlike(masters) {
			j.copyLibraries(j.missingLibraries(masters))
		}
	}
	answers, failed := j.changeAll(spec, request)
	if failed != nil {
		return failed
	}
	lacked := func(a *answer) bool { return bytes.Equal(a.reply(), libraryNotFound) }
	if answers = slices.DeleteFunc(answers, lacked); len(answers) == 0 {
		return libraryNotFound
	}
	if failed := errorAmong(answers); failed != nil {
		return failed
	}
	return answers[0].reply()
}

// countAlike reports that the nodes have equally many libraries and functions,
// which spares listing them all for each that is loaded.
func (j *Job) countAlike(nodes []member) bool {
	answers := j.askSoon(nodes, functionStatsRequest)
	differs := func(a *answer) bool {
		return !bytes.Equal(a.reply().Field("engines"), answers[0].reply().Field("engines"))
	}
	return len(answers) == len(nodes) && !slices.ContainsFunc(answers, differs)
}

// functionProbe is a call that runs nothing: a node looks the function up
// before it objects to the number of keys.
func functionProbe(name string, writes bool) *resp.Request {
	if writes {
		return resp.Command("FCALL", name, "-1")
	}
	return resp.Command("FCALL_RO", name, "-1")
}

func provesFunction(probe resp.Reply) bool {
	return bytes.HasPrefix(probe, []byte("-ERR Number of keys"))
}

// noteFunction records that the node at the end of link has a function.
func (s *supplyState) noteFunction(link *backend.Link, name string) {
	if s.functions == nil {
		s.functions = map[*backend.Link]map[string]bool{}
	}
	if s.functions[link] == nil {
		maps.DeleteFunc(s.functions, func(old *backend.Link, _ map[string]bool) bool { return old.Closed() })
		s.functions[link] = map[string]bool{}
	}
	s.functions[link][name] = true
}

// functionSupplied holds an FCALL that failed for want of its function, and
// with it the rest of its lane, while the node is given the missing libraries.
func (e *envelope) functionSupplied(c *call, probe, reply resp.Reply) bool {
	l, use := e.lane, c.script
	r := l.pipeline.router
	if provesFunction(probe) {
		r.supply.noteFunction(e.link, use.function)
		return false
	}
	if !bytes.Equal(reply, functionNotFound) {
		return false
	}
	delete(r.supply.functions[e.link], use.function)
	if len(e.members) > 1 {
		return false // later commands have run
	}
	provedMissing, target := bytes.Equal(probe, functionNotFound), member{node: e.link.Node()}
	use.awaitsCopy = true
	l.refuse(c, refusal{})

	copier := r.NewPipeline(l.pipeline.Identity())
	copier.Start(func(j *Job) resp.Reply {
		return j.supplyFunction(target, use.function, provedMissing)
	}, func(failed resp.Reply, _ bool) {
		// The call may have expired, and its struct be another's by now.
		if use.awaitsCopy = false; c.script == use && failed != nil {
			l.finish(c, failed)
		}
	})
	copier.Close()
	return true
}

// supplyFunction returns nil if a failed FCALL may be sent again: the node
// lacked the function, so nothing ran, and has it now. Else it returns its reply.
func (j *Job) supplyFunction(target member, name string, provedMissing bool) resp.Reply {
	targets := []member{target}
	present := func() bool {
		return slices.ContainsFunc(j.listLibraries(targets), func(a *answer) bool { return listsFunction(a.reply(), name) })
	}
	if !provedMissing {
		if listed := j.listLibraries(targets); len(listed) == 0 || listsFunction(listed[0].reply(), name) {
			return functionNotFound
		}
	}
	if len(j.missingLibraries(targets)) > 0 {
		unlock := j.lockFunctions()
		if unlock == nil {
			return unavailable(errCopyingFunctions)
		}
		defer unlock()
		j.copyLibraries(j.missingLibraries(targets))
	}
	if !present() {
		return functionNotFound
	}
	return nil
}

// scriptLink is the shared link on which a script for slot would run, or nil.
func (p *Pipeline) scriptLink(slot int) *backend.Link {
	if slot == noSlot {
		slot = keylessScriptSlot
	}
	master, err := p.router.master(slot)
	if err != nil {
		return nil
	}
	return p.profile.Link(master, false)
}

// unprovenFunctions lists the FCALLs of a transaction's step that its node may not be able to run.
func (p *Pipeline) unprovenFunctions(s step) (calls []*queued) {
	for _, c := range s.commands {
		if !s.alone && strings.HasPrefix(c.spec.Name, "fcall") && !p.router.supply.functions[p.scriptLink(s.slot)][string(c.request.Args[1])] {
			calls = append(calls, c)
		}
	}
	return calls
}

// provideFunctions copies functions ahead of a transaction, which cannot be repeated.
func (j *Job) provideFunctions(steps []step) {
	for _, s := range steps {
		for _, c := range j.pipeline.unprovenFunctions(s) {
			link, name := j.pipeline.scriptLink(s.slot), string(c.request.Args[1])
			if link == nil {
				break
			}
			switch probe := j.exchange(link, functionProbe(name, !c.spec.ReadOnly)); {
			case !probe.wait(j.deadline):
			case provesFunction(probe.replies[0]):
				j.router.supply.noteFunction(link, name)
			case bytes.Equal(probe.replies[0], functionNotFound):
				j.supplyFunction(member{node: link.Node()}, name, true)
			}
		}
	}
}

func listsFunction(libraries resp.Reply, name string) bool {
	return slices.ContainsFunc(libraries.Elements(), func(library resp.Reply) bool {
		return slices.ContainsFunc(library.Field("functions").Elements(), func(function resp.Reply) bool {
			return bytes.EqualFold(function.Field("name").Text(), []byte(name))
		})
	})
}

func (j *Job) listLibraries(nodes []member) []*answer { return j.askSoon(nodes, functionListRequest) }

// askSoon returns the answers of those nodes that give one soon, and no error.
func (j *Job) askSoon(nodes []member, request *resp.Request) []*answer {
	answers := make([]*answer, len(nodes))
	for i, m := range nodes {
		answers[i] = j.ask(m, request)
	}
	silent := func(a *answer) bool { return len(a.exchange.replies) == 0 }
	j.await(answers, func() bool { return slices.ContainsFunc(answers, func(a *answer) bool { return !silent(a) }) })
	return slices.DeleteFunc(answers, func(a *answer) bool { return silent(a) || a.reply().IsError() })
}

// libraryCopy is a library that one master has and another lacks.
type libraryCopy struct {
	name     string
	from, to member
}

func libraryName(library resp.Reply) string { return string(library.Field("library_name").Text()) }

// missingLibraries compares targets with the masters that hold slots.
func (j *Job) missingLibraries(targets []member) (copies []libraryCopy) {
	r := j.router
	sources := j.listLibraries(r.members(everyMaster)[:len(r.shards)])
	for _, target := range j.listLibraries(targets) {
		has := map[string]bool{}
		for _, library := range target.reply().Elements() {
			has[libraryName(library)] = true
		}
		for _, source := range sources {
			for _, library := range source.reply().Elements() {
				if name := libraryName(library); !has[name] {
					has[name] = true
					copies = append(copies, libraryCopy{name, source.member, target.member})
				}
			}
		}
	}
	return copies
}

// copyLibraries does what it can. A failure shows in the command that needed the copy.
func (j *Job) copyLibraries(copies []libraryCopy) {
	for _, wanted := range copies {
		source := j.ask(wanted.from, resp.Command("FUNCTION", "LIST", "LIBRARYNAME", wanted.name, "WITHCODE"))
		if !source.exchange.wait(j.deadline) {
			continue
		}
		for _, library := range source.reply().Elements() {
			if libraryName(library) == wanted.name {
				load := resp.Command("FUNCTION", "LOAD", string(library.Field("library_code").Text()))
				j.ask(wanted.to, load).exchange.wait(j.deadline)
			}
		}
	}
}
