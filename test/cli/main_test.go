// Package cli tests the slotway binary as a person or a supervisor runs it.
package cli

import (
	"testing"

	"github.com/slotway/slotway/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }
