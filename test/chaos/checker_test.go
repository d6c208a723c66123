package chaos

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

// serial builds a history in which each operation ends before the next starts.
func serial(ops ...*operation) []*operation {
	for i, op := range ops {
		op.number, op.sent, op.returned = i+1, time.Duration(2*i), time.Duration(2*i+1)
		for _, a := range op.accesses {
			a.op = op
		}
	}
	return ops
}

func TestCheckerVerdicts(t *testing.T) {
	log, otherLog, register := key{index: firstLog}, key{index: secondLog}, key{index: firstRegister}
	by := func(client int, accesses ...*access) *operation {
		return &operation{client: client, accesses: accesses, outcome: answered}
	}
	failed := func(how outcome, a *access) *operation {
		return &operation{accesses: []*access{a}, outcome: how, failure: pick(how == notRun, "UNAVAILABLE", "UNKNOWN")}
	}
	adds := func(k key, token string, length int) *access {
		return &access{key: k, action: appendTo, token: token, length: length}
	}
	sets := func(token string) *access { return &access{key: register, action: set, token: token} }
	sees := func(k key, value string) *access { return &access{key: k, saw: value} }
	pipelined := func(ops []*operation) []*operation {
		for _, op := range ops {
			op.sent, op.returned = 0, time.Second
		}
		return ops
	}

	// An empty verdict is a pass.
	for name, test := range map[string]struct {
		ops              []*operation
		calm, afterCrash string
	}{
		"sound":           {serial(by(0, adds(log, "a;", 2)), by(1, adds(log, "b;", 4)), by(2, sees(log, "a;b;"))), "", ""},
		"unknown, late":   {serial(failed(unknown, adds(log, "a;", 0)), by(0, adds(log, "b;", 2)), by(2, sees(log, "b;a;"))), "", ""},
		"unknown, never":  {serial(failed(unknown, adds(log, "a;", 0)), by(2, sees(log, ""))), "", ""},
		"lost write":      {serial(by(0, adds(log, "a;", 2)), by(1, adds(log, "b;", 2)), by(2, sees(log, "b;"))), notLinearizable, ""},
		"stale register":  {serial(by(0, sets("a;")), by(1, sets("b;")), by(2, sees(register, "a;"))), notLinearizable, ""},
		"swapped lengths": {serial(by(0, adds(log, "a;", 4)), by(1, adds(log, "b;", 2)), by(2, sees(log, "a;b;"))), notLinearizable, notLinearizable},
		"twice":           {serial(by(0, adds(log, "a;", 4)), by(2, sees(log, "a;a;"))), appliedTwice, appliedTwice},
		"another's value": {serial(by(0, adds(log, "a;", 2)), by(2, sees(otherLog, "a;"))), crossedReply, crossedReply},
		"refused but ran": {serial(failed(notRun, adds(log, "a;", 0)), by(2, sees(log, "a;"))), ranAfterAll, ranAfterAll},
		"unknown read":    {serial(failed(unknown, sees(log, ""))), unexpectedError, unexpectedError},
		"half a transaction": {
			serial(by(0, adds(log, "a;", 2), adds(otherLog, "b;", 2)), by(2, sees(log, "a;"), sees(otherLog, ""))), torn, torn},
		"overtaken on a key": {
			pipelined(serial(by(0, adds(log, "a;", 4)), by(0, adds(log, "b;", 2)), by(2, sees(log, "b;a;")))), outOfOrder, outOfOrder},
		"overtaken on a slot": {
			pipelined(serial(by(0, adds(log, "a;", 2)), by(0, adds(otherLog, "b;", 2)), by(2, sees(log, ""), sees(otherLog, "b;")))), outOfOrder, ""},
		"read before its own write": {pipelined(serial(by(0, sets("a;")), by(0, sees(register, "")))), notLinearizable, ""},
	} {
		for lossy, want := range map[bool]string{false: test.calm, true: test.afterCrash} {
			h := history{operations: test.ops}
			h.lossy[0] = lossy
			got := ""
			if violations := h.check(); len(violations) > 0 {
				got = violations[0].kind
			}
			assert.Equal(t, want, got, "%s, lossy: %v", name, lossy)
		}
	}
}
