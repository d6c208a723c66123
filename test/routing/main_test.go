package routing

import (
	"testing"

	"github.com/slotway/slotway/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

const ok = "+OK\r\n"
