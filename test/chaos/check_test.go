package chaos

import (
	"fmt"
	"slices"
)

// The kinds of violation.
const (
	crossedReply    = "crossed reply"
	unexpectedError = "unexpected error"
	appliedTwice    = "write applied twice"
	ranAfterAll     = "UNAVAILABLE write ran"
	outOfOrder      = "client's order broken"
	torn            = "atomic write torn"
	notLinearizable = "not linearizable"
	undecided       = "porcupine ran out of time"
)

type violation struct{ kind, detail string }

// checker holds one history's accesses, arranged for look-up.
type checker struct {
	*history
	byKey      map[key][]*access
	byToken    map[string]*access
	violations []violation
}

// check returns the promises that a history breaks. Porcupine comes last: the
// other checks say more plainly what is wrong.
func (h *history) check() []violation {
	c := checker{history: h, byKey: map[key][]*access{}, byToken: map[string]*access{}}
	for _, op := range h.operations {
		c.checkOutcome(op)
		for _, a := range op.accesses {
			c.byKey[a.key] = append(c.byKey[a.key], a)
			if a.token != "" {
				c.byToken[a.token] = a
			}
		}
	}
	for _, op := range h.operations {
		c.checkView(op)
	}
	for k, accesses := range c.byKey {
		if len(c.violations) == 0 {
			c.checkLinearizable(k, accesses)
		}
	}
	return c.violations
}

func (c *checker) report(kind, format string, args ...any) {
	c.violations = append(c.violations, violation{kind, fmt.Sprintf(format, args...)})
}

func (c *checker) checkOutcome(op *operation) {
	allowed := op.failure == ""
	switch errorCode(op.failure) {
	case "UNAVAILABLE", errorCode(connectionLost), errorCode(clientLeft):
		allowed = !c.planned
	case "UNKNOWN":
		allowed = !c.planned && (op.writes() || len(op.accesses) == 0)
	}
	switch {
	case op.misfit != "":
		c.report(crossedReply, "%s got %s", op, op.misfit)
	case !allowed:
		c.report(unexpectedError, "%s", op)
	}
}

// checkView checks the values that an operation saw. What it saw of one slot's
// logs, it saw at one moment.
func (c *checker) checkView(op *operation) {
	var logs [len(tags)][]key
	visible := map[*access]bool{}
	for _, a := range op.accesses {
		if !a.observes() {
			continue
		}
		if !c.checkValue(a, visible) {
			return
		}
		if a.key.isLog() {
			logs[a.key.tag] = append(logs[a.key.tag], a.key)
		}
	}
	for tag, keys := range logs {
		c.checkWhole(op, keys, visible)
		if len(keys) > 0 && !c.lossy[tag] {
			c.checkSlotOrder(op, keys, visible)
		}
	}
}

// checkValue requires a value to be writes to its key, once each, and each
// client's in the order sent. It adds them to visible.
func (c *checker) checkValue(read *access, visible map[*access]bool) (sound bool) {
	var latest [clientCount]int
	for _, token := range read.tokensSeen() {
		var kind string
		switch write := c.byToken[token]; {
		case write == nil || write.key != read.key || write.op.sent > read.op.returned:
			kind = crossedReply
		case visible[write] || write == read:
			kind = appliedTwice
		case write.op.outcome == notRun:
			kind = ranAfterAll
		case write.op.outcome == answered && write.op.number < latest[write.op.client]:
			kind = outOfOrder
		default:
			if visible[write] = true; write.op.outcome == answered {
				latest[write.op.client] = write.op.number
			}
			continue
		}
		c.report(kind, "%s saw %s in %s = %q", read.op, token, read.key, read.saw)
		return false
	}
	return true
}

// checkWhole requires a transaction or script to show in all the logs or in none.
func (c *checker) checkWhole(reader *operation, logs []key, visible map[*access]bool) {
	if len(logs) < 2 {
		return
	}
	for _, write := range c.byKey[logs[0]] {
		for _, twin := range write.op.accesses {
			if twin.action == appendTo && twin.key == logs[1] && visible[write] != visible[twin] {
				c.report(torn, "%s saw half of %s", reader, write.op)
			}
		}
	}
}

// checkSlotOrder requires that the logs show each client's acknowledged writes up
// to some point and none beyond it. For the reader's own, that point is the read.
func (c *checker) checkSlotOrder(reader *operation, logs []key, visible map[*access]bool) {
	var lastSeen, firstMissed [clientCount]*operation
	lastSeen[reader.client], firstMissed[reader.client] = reader, reader
	for _, k := range logs {
		for _, write := range c.byKey[k] {
			op := write.op
			seen, missed := &lastSeen[op.client], &firstMissed[op.client]
			switch {
			case !write.writes() || op.outcome != answered:
			case visible[write] && (*seen == nil || op.number > (*seen).number):
				*seen = op
			case !visible[write] && (*missed == nil || op.number < (*missed).number):
				*missed = op
			}
		}
	}
	for client, seen := range lastSeen {
		if missed := firstMissed[client]; seen != nil && missed != nil && missed.number < seen.number {
			c.report(outOfOrder, "as %s saw it, %s came before %s", reader, seen, missed)
		}
	}
}

func hasKind(violations []violation, kind string) bool {
	return slices.ContainsFunc(violations, func(v violation) bool { return v.kind == kind })
}
