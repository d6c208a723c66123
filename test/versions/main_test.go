// Package versions tests what differs from server to server. The tests with the
// build tag servers need the programs that `make test-servers` unpacks; the
// others use stand-ins for servers that cannot be installed.
package versions

import (
	"testing"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

const ok = "+OK\r\n"

func emulate(c *config.Config) { c.CrossSlot = config.CrossSlotEmulate }

func oneWorker(c *config.Config) { c.Workers = 1 }
