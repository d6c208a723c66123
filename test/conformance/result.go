package main

import (
	"fmt"
	"strings"
)

const requiredPercent = 95

// score compares passes with those of one Redis, so a test that never ran
// counts as not passed. The tests that failed on a refused command are set aside.
type score struct{ passed, tests, refused int }

func (s *score) add(other score) {
	s.passed += other.passed
	s.tests += other.tests
	s.refused += other.refused
}

func (s score) String() string { return fmt.Sprintf("%4d of %4d", s.passed, s.tests) }

func (s score) percent() float64 { return 100 * float64(s.passed) / float64(s.tests-s.refused) }

func (s score) verdict() error {
	if 100*s.passed < requiredPercent*(s.tests-s.refused) {
		return fmt.Errorf("%d of %d tests passed, which is under %d%%", s.passed, s.tests-s.refused, requiredPercent)
	}
	return nil
}

// result is what became of one unit.
type result struct {
	score
	unit     string
	failures []string        // names of tests
	refusals map[string]bool // those of them that met a refused command
	mishaps  []string        // errors outside any test, which skip the tests after them
}

// readResult reads the suite's output, where a line starts with its status.
func readResult(u unit, output string) result {
	r := result{unit: u.name, score: score{tests: u.tests}, refusals: map[string]bool{}}
	lines := strings.Split(output, "\n")
	for i, line := range lines {
		status, text, _ := strings.Cut(line, ": ")
		switch status {
		case "[ok]":
			r.passed++
		case "[err]":
			if name, ok := strings.CutSuffix(text, " in tests/unit/"+u.name+".tcl"); ok {
				r.failures = append(r.failures, name)
			} else {
				r.mishaps = append(r.mishaps, "aborted: "+text)
			}
		case "[refused]":
			r.refused++
			r.refusals[text] = true
		case "[exception]":
			r.mishaps = append(r.mishaps, "aborted: "+text)
		case "[TIMEOUT]":
			_, state, _ := strings.Cut(lines[min(i+1, len(lines)-1)], " => ")
			r.mishaps = append(r.mishaps, "hung: "+state)
		}
	}
	if len(r.mishaps) == 0 && !strings.Contains(output, " done]: unit/"+u.name) {
		r.mishaps = append(r.mishaps, "aborted: the suite did not finish the unit; -logs keeps its output")
	}
	return r
}

func (r result) String() string {
	var text strings.Builder
	fmt.Fprintf(&text, "%-20s %s\n", r.unit, r.score)
	for _, name := range r.failures {
		status := "failed"
		if r.refusals[name] {
			status = "refused"
		}
		fmt.Fprintf(&text, "    %s: %s\n", status, name)
	}
	for _, mishap := range r.mishaps {
		fmt.Fprintf(&text, "    %s\n", mishap)
	}
	if missed := r.tests - r.passed - len(r.failures); missed > 0 {
		fmt.Fprintf(&text, "    not reached: %d\n", missed)
	}
	return text.String()
}
