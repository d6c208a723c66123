// Package routing tests forwarding: order under redirects, replica reads and allocations.
package routing

import (
	"testing"

	"github.com/slotway/slotway/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

const ok = "+OK\r\n"
