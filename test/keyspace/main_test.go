// Package keyspace tests the commands that treat the cluster as one server.
package keyspace

import (
	"testing"

	"github.com/slotway/slotway/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }
