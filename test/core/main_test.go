// Package core tests routing and the protocol through a proxy before real servers.
package core

import (
	"testing"

	"github.com/slotway/slotway/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }
