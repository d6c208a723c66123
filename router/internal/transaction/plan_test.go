package transaction

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/core"
)

func TestATransactionIsCutIntoAsFewStepsAsItsOrderAllows(t *testing.T) {
	settings := config.Default()
	r := &core.Router{Settings: &settings, Commands: command.Builtin()}
	for queue, want := range map[string]string{
		"SET a 1; GET a":                      "[set get]",
		"SET a 1; SET b 1; GET a":             "[set] [set] [get]",
		"PUBLISH c m; SET a 1; PING; GET a":   "[set get] publish ping",
		"SET a 1; DBSIZE; GET a":              "[set get] dbsize",
		"SET a 1; DBSIZE; SET a 2":            "[set] dbsize [set]",
		"GET a; DBSIZE; SET a 2":              "dbsize [get set]",
		"SET a 1; MGET a b; GET a":            "[set] mget [get]",
		"SCRIPT LOAD x; EVAL x 0; EVAL x 1 a": "script|load [eval eval]",
	} {
		var transaction Transaction
		for line := range strings.SplitSeq(queue, ";") {
			request := resp.Command(strings.Fields(line)...)
			transaction.Queue(r.Commands.Lookup(request.Args), request)
		}
		var got []string
		for _, s := range plan(r, transaction.queue, false) {
			var names []string
			for _, c := range s.commands {
				names = append(names, c.spec.Name)
			}
			if s.alone {
				got = append(got, names[0])
			} else {
				got = append(got, fmt.Sprint(names))
			}
		}
		assert.Equal(t, want, strings.Join(got, " "), queue)
	}
}
