// Package audit works out, from a standalone server's MONITOR output, what would
// change if its application ran on a cluster behind slotway.
//
// Of the commands that it reads it keeps only names, keys and database numbers,
// so a report cannot show a value or a password.
package audit

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/command"
)

// auditor gathers findings. Only commands may be read by other goroutines.
type auditor struct {
	table        *command.Table
	commands     atomic.Int64
	findings     map[findingID]*Finding
	transactions map[string]*transaction // by client, while it watches or queues
	script       *scriptRun              // the script whose calls are arriving, if any
}

type findingID struct {
	shape   string
	problem problem
}

func newAuditor(table *command.Table) *auditor {
	return &auditor{table: table, findings: map[findingID]*Finding{}, transactions: map[string]*transaction{}}
}

func (a *auditor) observe(c call) {
	a.commands.Add(1)
	if c.client != scriptClient {
		a.endScript()
	}
	spec := a.table.Lookup(c.args)
	if spec == nil {
		a.note(a.unknownName(c.args), unknownCommand, keySet{})
		return
	}
	if !spec.Accepts(len(c.args)) {
		return // the server ran it, so the line was cut between two arguments
	}
	var keys [][]byte
	for _, i := range spec.Keys(c.args, nil) {
		keys = append(keys, c.args[i])
	}
	a.checkDatabase(spec, c, keys)
	if c.client == scriptClient {
		a.script.observe(spec, c.args, keys)
		return
	}
	a.followTransaction(c.client, spec, keys)
	switch {
	case spec.Shape == command.Script:
		a.script = newScriptRun(spec, c.args, keys)
	case spec.Shape == command.Refused:
		a.note(title(spec), refusal(spec.Reason), keySet{})
	case spec.Shape != command.Handled:
		a.checkSlots(spec, c.args, newKeySet(keys))
	}
}

func (a *auditor) checkSlots(spec *command.Spec, args [][]byte, keys keySet) {
	switch {
	case readsByPattern(spec, args):
		a.note(title(spec)+" with BY or GET", sortPatterns, keySet{keys: keys.keys})
	case keys.spansSlots:
		a.note(title(spec), crossSlotProblems[spec.CrossFor(args)], keys)
	}
}

func readsByPattern(spec *command.Spec, args [][]byte) bool {
	return len(spec.Patterns(args, nil)) > 0
}

func (a *auditor) checkDatabase(spec *command.Spec, c call, keys [][]byte) {
	switch spec.Name {
	case "select":
		if database := number(c.args[1]); database != 0 {
			a.note(fmt.Sprintf("SELECT %d", database), otherDatabase, keySet{})
		}
		return
	case "move":
		a.note("MOVE", otherDatabase, newKeySet(keys))
	case "copy":
		for i := 3; i+1 < len(c.args); i++ {
			if bytes.EqualFold(c.args[i], []byte("db")) && number(c.args[i+1]) != 0 {
				a.note("COPY with DB", otherDatabase, newKeySet(keys[:1]))
			}
		}
	}
	// A pooled connection usually sent its SELECT long before the capture began.
	if c.database != 0 && len(keys) > 0 {
		a.note(fmt.Sprintf("keys in database %d", c.database), otherDatabase, newKeySet(keys[:1]))
	}
}

// number reads what is not a number as 0, which is never a finding.
func number(arg []byte) int {
	n, _ := strconv.Atoi(string(arg))
	return n
}

func (a *auditor) unknownName(args [][]byte) string {
	name := printable(string(args[0]))
	if container := a.table.Lookup(args[:1]); container != nil {
		name += " " + printable(string(args[1]))
	}
	return strings.ToUpper(name)
}

func title(spec *command.Spec) string {
	return strings.ToUpper(strings.ReplaceAll(spec.Name, "|", " "))
}

// note counts one occurrence. The first supplies the example.
func (a *auditor) note(shape string, p problem, keys keySet) {
	id := findingID{shape, p}
	if a.findings[id] == nil {
		a.findings[id] = newFinding(shape, p, keys)
	}
	a.findings[id].Count++
}

func (a *auditor) report() *Report {
	a.endScript()
	r := &Report{Commands: int(a.commands.Load()), CrossSlot: config.CrossSlotStrict, Works: true, Findings: []Finding{}}
	for _, f := range slices.SortedFunc(maps.Values(a.findings), worstFirst) {
		r.Findings = append(r.Findings, *f)
		r.Works = r.Works && f.Outcome != Refused
		if slices.Index(modes, f.Needs) > slices.Index(modes, r.CrossSlot) {
			r.CrossSlot = f.Needs
		}
	}
	return r
}

func worstFirst(a, b *Finding) int {
	return cmp.Or(
		slices.Index(outcomes, a.Outcome)-slices.Index(outcomes, b.Outcome),
		slices.Index(modes, b.Needs)-slices.Index(modes, a.Needs),
		b.Count-a.Count,
		strings.Compare(a.Shape, b.Shape),
		strings.Compare(a.Reason, b.Reason),
	)
}
