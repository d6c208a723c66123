// Package transactions tests MULTI, EXEC and WATCH through a proxy before real servers.
package transactions

import (
	"strings"
	"testing"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/test/harness"
)

const (
	ok      = "+OK\r\n"
	aborted = "*-1\r\n"
)

func TestMain(m *testing.M) { harness.Main(m) }

func emulate(c *config.Config) { c.CrossSlot = config.CrossSlotEmulate }

func transaction(lines ...string) []string {
	return append(append([]string{"MULTI"}, lines...), "EXEC")
}

// exec runs the lines as a transaction and returns EXEC's reply.
func exec(client *harness.Client, lines ...string) harness.Reply {
	return client.Pipeline(transaction(lines...)...)[len(lines)+1]
}

// script cuts rows of commands at their semicolons.
func script(rows ...string) []string { return strings.Split(strings.Join(rows, "; "), "; ") }
