package audit

import (
	"crypto/sha1"
	"encoding/hex"
	"strings"

	"github.com/slotway/slotway/internal/command"
)

// shaInShape is how many digits of a script's SHA-1 name it in a report.
const shaInShape = 12

// scriptRun is one execution of a script or function. Nothing else runs
// meanwhile, so its calls are the "lua" lines straight after its own.
type scriptRun struct {
	shape    string
	declared map[string]bool
	keys     keySet // the declared ones
	touched  keySet // the first declared key, then the undeclared ones
	hidesKey bool
	problems map[problem]bool // those that do not depend on its keys
}

func newScriptRun(spec *command.Spec, args, keys [][]byte) *scriptRun {
	run := &scriptRun{
		shape:    scriptShape(spec, args[1]),
		declared: map[string]bool{},
		keys:     newKeySet(keys),
		touched:  newKeySet(keys[:min(len(keys), 1)]),
		problems: map[problem]bool{},
	}
	for _, key := range keys {
		run.declared[string(key)] = true
	}
	return run
}

// scriptShape gives EVAL and EVALSHA of one script the same name, and never shows its text.
func scriptShape(spec *command.Spec, script []byte) string {
	if strings.HasPrefix(spec.Name, "fcall") {
		return "function " + printable(string(script))
	}
	sum, err := hex.DecodeString(string(script))
	if !strings.HasPrefix(spec.Name, "evalsha") || err != nil || len(sum) != sha1.Size {
		hashed := sha1.Sum(script)
		sum = hashed[:]
	}
	return "script " + hex.EncodeToString(sum)[:shaInShape]
}

// observe takes one of the script's calls. A nil run, whose start the capture missed, ignores it.
func (run *scriptRun) observe(spec *command.Spec, args, keys [][]byte) {
	if run == nil {
		return
	}
	for _, key := range keys {
		if !run.declared[string(key)] {
			run.hidesKey = true
			run.touched.add([][]byte{key})
		}
	}
	switch {
	case spec.Shape == command.Masters && spec.Name != "lastsave", spec.Name == "scan", spec.Name == "randomkey":
		run.problems[scriptSeesOneNode] = true
	case readsByPattern(spec, args):
		run.problems[scriptSortPatterns] = true
	}
}

func (a *auditor) endScript() {
	run := a.script
	if run == nil {
		return
	}
	a.script = nil
	if run.keys.spansSlots {
		a.note(run.shape, scriptSpansSlots, run.keys)
	}
	switch {
	case !run.hidesKey:
	case len(run.declared) == 0:
		a.note(run.shape, scriptDeclaresNoKey, run.touched)
	case run.touched.spansSlots:
		a.note(run.shape, scriptLeavesSlot, run.touched)
	default:
		a.note(run.shape, scriptHidesKey, run.touched)
	}
	for p := range run.problems {
		a.note(run.shape, p, keySet{})
	}
}
