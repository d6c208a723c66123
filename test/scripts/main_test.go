// Package scripts tests Lua scripts and functions through a proxy before real servers.
package scripts

import (
	"testing"

	"github.com/slotway/slotway/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }
